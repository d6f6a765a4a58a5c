"""The simulator, which plays any rule through the slots, and the results made from its runs."""
