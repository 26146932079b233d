"""Forests, and graphs made of few of them: Alstrup, Dahlgaard and Knudsen."""
