"""Plans for a case with streets: routes and bottlenecks, the programme, and orders improved on the simulator."""
