"""Virtual time in simpy: links, clocks and faults. Starts and watches the processes."""
