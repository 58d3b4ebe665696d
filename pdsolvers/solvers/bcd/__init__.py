"""Block coordinate descent, finished by Newton steps on the active set."""
