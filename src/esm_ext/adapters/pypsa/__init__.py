"""What a PyPSA network knows beyond its linopy model, and its CSV folders."""
