"""What is measured: scores of quality, time, memory, metering and the back ends' agreement."""
