"""Passwords, credentials files and TLS on the way to NATS."""

import base64
import json
import os

import nkeys
import pytest
import trustme

from support.clusters import ask, writer_among
from support.daemons import run


def assert_writes(join, flags):
    (daemon,) = join(flags)
    assert ask(writer_among([daemon]), "add", vertex="a", neighbours=[])["label"] == 1
    return daemon


def assert_refused(home, flags, secret):
    refused = run("sumlabeld", *flags, home=home)
    assert (refused.returncode, "NATS does not let this daemon in" in refused.stderr) == (2, True), (
        refused.stderr
    )
    assert secret not in refused.stderr


def test_a_password_and_a_client_certificate(make_nats, join, home):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(home / "ca.pem")
    trustme.CA().cert_pem.write_to_path(home / "other-ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(home / "both.pem")
    (home / "right").write_text("open-sesame\n")
    (home / "wrong").write_text("open-barley\n")
    nats = make_nats(
        1,
        'authorization { user: daemon, password: "open-sesame" }\n'
        f'tls {{ cert_file: "{home}/both.pem", key_file: "{home}/both.pem", ca_file: "{home}/ca.pem", verify: true }}',
    )
    flags = [
        *("--nats", nats.urls.replace("nats://", "tls://daemon@"), "--nats-replicas", 1),
        *(
            "--nats-ca",
            home / "ca.pem",
            "--nats-cert",
            home / "both.pem",
            "--nats-password-file",
            home / "right",
        ),
    ]
    assert "sesame" not in assert_writes(join, flags).stderr
    assert_refused(home, [*flags, "--nats-password-file", home / "wrong"], "barley")
    assert_refused(home, [*flags, "--nats-ca", home / "other-ca.pem"], "sesame")


def new_key(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, **claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {
        "iss": issuer.public_key.decode(),
        "sub": subject.public_key.decode(),
        "iat": 1,
        "nats": claims | {"version": 2},
    }
    signed = b".".join(
        encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
    )
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def test_a_credentials_file(make_nats, join, home):
    operator, user = new_key(nkeys.PREFIX_BYTE_OPERATOR), new_key(nkeys.PREFIX_BYTE_USER)
    system, account, stranger = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(3))
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = unlimited | dict.fromkeys(["conn", "disk_storage", "streams", "consumer"], -1)
    accounts = {
        system: jwt(operator, system, type="account"),
        account: jwt(operator, account, type="account", limits=limits),
    }
    preload = json.dumps({key.public_key.decode(): token for key, token in accounts.items()})
    nats = make_nats(
        1,
        f'operator: "{jwt(operator, operator, type="operator")}"\nsystem_account: "{system.public_key.decode()}"\n'
        f"resolver: MEMORY\nresolver_preload: {preload}",
    )
    for name, issuer in (("right", account), ("wrong", stranger)):
        (home / name).write_text(
            f"-----BEGIN NATS USER JWT-----\n{jwt(issuer, user, type='user', **unlimited)}\n"
            "------END NATS USER JWT------\n\n"
            f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
        )
    assert_writes(join, [*nats.flags, "--nats-creds", home / "right"])
    assert_refused(home, [*nats.flags, "--nats-creds", home / "wrong"], user.seed.decode())
    (home / "no-creds").write_text("something else\n")
    refused = run("sumlabeld", *nats.flags, "--nats-creds", home / "no-creds", home=home)
    assert (refused.returncode, "not a NATS credentials file" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--nats", "nats://me:secret@127.0.0.1:1"], "no password"),
        (["--nats", "127.0.0.1:1"], "write nats://"),
        (["--nats", "nats://127.0.0.1:1,tls://127.0.0.1:2"], "same scheme"),
        (["--nats", "nats://127.0.0.1:1", "--graph", "a.b"], "no dot"),
    ],
)
def test_settings_that_cannot_work_are_named(home, flags, message):
    refused = run("sumlabeld", "--check-config", *flags, home=home)
    assert (refused.returncode, message in refused.stderr, "secret" in refused.stderr) == (2, True, False)
