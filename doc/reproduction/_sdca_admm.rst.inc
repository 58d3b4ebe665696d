SDCA-ADMM
---------

The problems are those of Suzuki's Section 6, with its strengths, the smoothed hinge loss and no
intercept: the rows and columns of a 32 x 32 grid as groups, and a graph penalty on a9a and
20news_w100. Each graph joins the 300 pairs of features with the strongest partial correlation,
where the paper uses the graphical lasso. A run has at most 400 passes, and is checked every fifth.

Batches of 50 and a fixed ``rho=0.1`` are the paper's values, but no row runs its algorithm. Every row
updates the penalty by our damped sweep, in place of the paper's linearised step. It also has our
:ref:`shuffled batches, row-by-row dual steps and shorter multiplier step <sdca-admm-departures>`.

==================  ==========================  ==========================  ===============
Problem             Settings                    Passes to 1e-3, 1e-6, 1e-9  Seconds to 1e-6
==================  ==========================  ==========================  ===============
groups, n = 512     batches of 50, ``rho=0.1``  65, 155, 250                0.18
groups, n = 512     one batch, ``rho=0.1``      130, 320, ends at 7.3e-8    0.26
groups, n = 512     default                     45, 70, 85                  0.13
groups, n = 512     one batch, ``rho`` adapts   75, 100, 125                0.10
groups, n = 5,120   batches of 50, ``rho=0.1``  295, ends at 1.7e-4         not reached
groups, n = 5,120   one batch, ``rho=0.1``      ends at 0.16                not reached
groups, n = 5,120   default                     50, 75, 105                 1.1
groups, n = 5,120   one batch, ``rho`` adapts   185, 255, 355               2.0
graph, a9a          batches of 50, ``rho=0.1``  100, 225, ends at 4.0e-9    3.1
graph, a9a          default                     35, 40, 330                 0.61
graph, 20news_w100  batches of 50, ``rho=0.1``  15, 30, 70                  0.10
graph, 20news_w100  default                     15, 20, 30                  0.09
==================  ==========================  ==========================  ===============

*Claim: the method converges linearly.* **Held.** With batches of 50 and ``rho=0.1``, the gap falls along
a nearly straight line on a logarithmic axis for both sizes of the grid, and on a9a down to 1e-8.
The rate is not constant throughout: on a9a it slows sharply below 1e-8, and on 20news_w100 the
last three decades take 40 passes where the three before took 15.

*Claim: at n = 5,120 it is much faster than its one-batch form.* **Held** at the paper's fixed
``rho``, by a factor of 1,000 in the gap after 400 passes. Most of that lead comes from a ``rho``
that suits one batch badly. When ``rho`` adapts, the default's small batches, whose samples step in
turn, need a third of the passes of one batch and half the time, since each batch pays for a sweep over
the groups.
