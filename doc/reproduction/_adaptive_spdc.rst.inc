Adaptive BPD and SPDC
---------------------

All problems have ``l2 = 1e-4 / n``, no intercept, and rows scaled so that the longest has norm 1.
Ridge regression runs on cpuact and on Wang and Xiao's correlated data, at 1,500 x 900 in place of
5,000 x 3,000. Logistic regression runs on a9a and 20news_w100. The columns of the real data are
first scaled to a largest magnitude of 1.

The paper's fixed form counts on l2 alone. It does not say where its adaptive rule, Algorithm 4,
starts, so there are two starts: a ``mu`` that is worth as much as l2, and this package's guess,
which also scales the steps column by column. All rows but "default options" use the step scale
of the theorems. Every row keeps the other :ref:`departures <wang-xiao-departures>`, among them the
estimated gap and, for SPDC, the shuffled order and the steps from each row's length. A cell gives the
passes to a gap of 1e-6, or in brackets the gap when the passes ran out.

==========================  =========  ======  ======  ===========
BPD, 1,000 passes           generated  cpuact  a9a     20news_w100
==========================  =========  ======  ======  ===========
fixed, l2 alone             (2e-3)     (0.5)   (1)     (1e-3)
Algorithm 4 from l2         (5e-4)     (0.4)   (1)     (1e-3)
fixed, guessed mu           350        430     (1e-2)  (4e-5)
Algorithm 4 from the guess  270        520     (2e-5)  (2e-6)
fixed, true mu              390        (3e-5)
default options             320        330     (4e-6)  490
==========================  =========  ======  ======  ===========

*Claim: adaptive BPD beats fixed BPD.* **Held in part.** From the guess, Algorithm 4 is far ahead
of the fixed form with l2 alone on all four problems, and ahead of the fixed guess on three. From l2 it
gains at most a factor of 4 in the gap: the rule acts only when the rate changes, and a slow,
steady rate leaves it idle.

==========================  =========  ======  ======  ===========
Dual-free SPDC, 200 passes  generated  cpuact  a9a     20news_w100
==========================  =========  ======  ======  ===========
fixed, l2 alone             (0.6)      (6e-2)  (5e-3)  (5e-4)
Algorithm 4 from l2         (0.6)      (2e-2)  (4e-3)  (3e-4)
fixed, guessed mu           (1)        90      (4e-6)  90
Algorithm 4 from the guess  (1)        115     (3e-6)  80
fixed, true mu              (3e-2)     60
default options             95         25      45      30
==========================  =========  ======  ======  ===========

*Claim: adaptive dual-free SPDC beats its fixed form.* **Failed** on the generated problem, and
**held in part** on the real ones. There, Algorithm 4 from the guess is far ahead of the fixed
form with l2 alone, but the guess does as well without it; from l2 it gains at most a factor of 4 in the
gap. The data's convexity is worth having, as the true ``mu`` shows. The default options, with
the secant rule and steps four times as long (:doc:`/methods/spdc`), reach 1e-6 on all four.
