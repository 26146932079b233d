"""From labels and isolates back to edges."""

from libc.stdint cimport int64_t, uint64_t

from sumlabel._kernel.ids cimport NOWHERE
from sumlabel._kernel.labels cimport Labels
from sumlabel._kernel.sidon cimport sidon_larger_rank
from sumlabel._kernel.table cimport IntSet

from array import array


def decode(Labels labels not None):
    """The edges, as the slots of their later and earlier ends in turn, and the isolates that no edge has.

    A sum that involves the continuation names its pair, so that part takes linear time.
    The searched labels are tried in pairs, as many steps as it took to issue them.
    """
    cdef IntSet used = IntSet()
    cdef size_t slot
    cdef uint64_t isolate
    ends = array("I")
    unused = []
    for slot in range(labels.searched_count):
        if labels.ids.is_live(slot):
            for earlier in labels.partners(labels.searched[slot], labels.isolates, 0, slot):
                ends.extend((slot, earlier))
                used.add(labels.searched[slot] + labels.searched[<size_t> earlier])
    for isolate in labels.isolates:
        if not used.has(isolate) and not name_pair(labels, isolate, ends):
            unused.append(isolate)
    return ends, sorted(unused)


def pairs_with_sum(Labels labels not None, uint64_t isolate):
    """The pairs of vertices whose labels have this sum, each with the earlier one first."""
    cdef size_t slot
    cdef int64_t earlier
    ends = []
    if not name_pair(labels, isolate, ends):
        for slot in range(labels.searched_count):
            if labels.ids.is_live(slot) and labels.is_held(isolate - labels.searched[slot]):
                earlier = labels.slot_of_label(isolate - labels.searched[slot])
                if <size_t> earlier < slot:
                    ends += slot, earlier
    return [(labels.ids.vertex(ends[at + 1]), labels.ids.vertex(ends[at])) for at in range(0, len(ends), 2)]


cdef bint name_pair(Labels labels, uint64_t isolate, object ends) except -1:
    """Append the live pair, with a label of the continuation in it, that has this sum."""
    cdef uint64_t rank = sidon_larger_rank(&labels.sidon, isolate) if labels.sidon.prime else 0
    cdef size_t later = labels.searched_count + rank - 1
    if rank == 0 or later >= labels.ids.count or not labels.ids.is_live(later):
        return False
    cdef int64_t earlier = labels.slot_of_label(isolate - labels.label_at(later))
    if earlier == NOWHERE or <size_t> earlier == later or not labels.ids.is_live(earlier):
        return False
    ends.append(later)
    ends.append(earlier)
    return True
