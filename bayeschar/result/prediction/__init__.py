"""What an estimate says of things that were not measured: photon counts, and fidelities."""
