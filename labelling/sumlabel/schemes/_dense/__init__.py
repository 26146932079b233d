"""Dense classes, orders and reachability: Bonamy, Esperet, Groenland and Scott."""
