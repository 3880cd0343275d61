"""These modules load studies, run simulations and save results for the other folders."""
