"""What a spread process is: graph, modalities, labels, moves and the simulator."""
