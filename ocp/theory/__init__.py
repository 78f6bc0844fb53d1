"""The paper's claims, tested by computation."""
