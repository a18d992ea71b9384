"""Reading and solving linopy models, which PyPSA networks build too."""
