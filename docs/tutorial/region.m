function mpc = region
%REGION  A made-up 110 kV ring, with a cheap plant in the north and the load in the south.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type  Pd  Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
   10   1    22   5  0  0  1   1  0   110   1   1.1  0.9;
   20   3     0   0  0  0  1   1  0   110   1   1.1  0.9;
   30   2    48  12  0  0  1   1  0   110   1   1.1  0.9;
   45   1    30   8  0  4  1   1  0   110   1   1.1  0.9;
];

%  bus  Pg Qg Qmax Qmin  Vg  mBase status Pmax Pmin
mpc.gen = [
   20   70  0  60  -40  1.03  100    1    120   0;
   30   30  0  40  -30  1.02  100    1     70   0;
];

% from to    r     x     b  rateA rateB rateC ratio angle status
mpc.branch = [
   20  10  0.02  0.08  0.01   80    0     0     0     0     1;
   10  30  0.03  0.10  0.01   60    0     0     0     0     1;
   20  45  0.02  0.09  0.01   80    0     0     0     0     1;
   45  30  0.02  0.07  0.01    0    0     0     0     0     1;
];

% A quadratic cost, and a piecewise linear one.
mpc.gencost = [
   2  0  0  3  0.15  25  0    0   0     0;
   1  0  0  3  0      0  30 1350  70  3950;
];
