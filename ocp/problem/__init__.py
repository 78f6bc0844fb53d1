"""What is asked: cases, plans, costs, risk measures and constraints."""
