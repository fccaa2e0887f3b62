"""The CUDA kernel for a large gas of hard disks: a block of threads for each replica.

The disks are shared out among the threads. Each step goes:

1. Every disk is kicked, and entered in a cell list. Thread 0 begins the body's step.
2. `kick_sums` adds the kicks to the control variate, if there is one.
3. `search`: all threads look for *candidates*, the disks that may collide in this step.
4. If there are any, the first warp takes the collisions. `isolated_pairs` takes those that need no
   order side by side, and `event_order` takes the rest one by one.
5. Every disk makes its flight, and thread 0 ends the body's step.

`time_loop` puts these together, and `kernel` provides their memory.

What stays true: the event queue is empty between steps, and no result depends on the order in which
the threads happen to run.
"""
