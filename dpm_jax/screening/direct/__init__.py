"""Which of a screen's links are direct: those that the other variables do not explain.

If A drives B and B drives C, a screen finds all three pairs. Testing each pair given all other
variables would need more rows than variables, and would link any two causes of one effect. So each
variable is regressed on its own strongest partners alone, under a prior that few of them matter.

``regression`` is that kernel, and ``links`` turns a screen's results into its inputs and columns.
"""
