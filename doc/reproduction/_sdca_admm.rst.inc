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
groups, n = 512     batches of 50, ``rho=0.1``  65, 150, 250                0.25
groups, n = 512     one batch, ``rho=0.1``      130, 320, ends at 7.6e-8    0.40
groups, n = 512     default                     50, 70, 90                  0.14
groups, n = 512     one batch, ``rho`` adapts   75, 100, 125                0.11
groups, n = 5,120   batches of 50, ``rho=0.1``  290, ends at 1.6e-4         not reached
groups, n = 5,120   one batch, ``rho=0.1``      ends at 0.16                not reached
groups, n = 5,120   default                     80, 120, 160                2.7
groups, n = 5,120   one batch, ``rho`` adapts   180, 250, 350               2.6
graph, a9a          batches of 50, ``rho=0.1``  100, 225, ends at 4.0e-9    3.6
graph, a9a          default                     50, 120, 260                2.2
graph, 20news_w100  batches of 50, ``rho=0.1``  15, 30, 70                  0.16
graph, 20news_w100  default                     15, 25, 35                  0.25
==================  ==========================  ==========================  ===============

*Claim: the method converges linearly.* **Held.** With batches of 50 and ``rho=0.1``, the gap falls along
a nearly straight line on a logarithmic axis for both sizes of the grid, and on a9a down to 1e-8.
The rate is not constant throughout: on a9a it slows sharply below 1e-8, and on 20news_w100 the
last three decades take 40 passes where the three before took 15.

*Claim: at n = 5,120 it is much faster than its one-batch form.* **Held** at the paper's fixed
``rho``, by a factor of 1,000 in the gap after 400 passes. Most of that lead comes from a ``rho``
that suits one batch badly. When ``rho`` adapts, small batches need half the passes of one batch
and the same time, since each batch pays for a sweep over the groups.
