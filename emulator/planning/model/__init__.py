"""The synchronous model is the paper's channel, computed on arrays without a clock or any task.

It gives what each sink receives in one attempt of a planned transfer. Planned sweep trials and the
planner's pilot runs use it, since they need attempts by the million. Runs never do.
"""
