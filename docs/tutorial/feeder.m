function mpc = feeder
%FEEDER  A made-up 20 kV feeder with a gas engine, in kW and ohms.
mpc.version = '2';
mpc.baseMVA = 10;

%  bus type  Pd    Qd  Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3      0     0  0  0  1   1  0    20    1   1    1;
    2   1   4000  1000  0  0  1   1  0    20    1   1.1  0.9;
    3   1   3500   900  0  0  1   1  0    20    1   1.1  0.9;
    4   1   2500   600  0  0  1   1  0    20    1   1.1  0.9;
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1   0  0  20  -20   1   10     1    20    0;
    3   0  0   2   -2   1   10     1    12    0;
];

% from to   r     x   b rateA rateB rateC ratio angle status
mpc.branch = [
    1   2  0.30  0.45  0   16    0     0     0     0     1;
    2   3  0.50  0.60  0   12    0     0     0     0     1;
    2   4  0.70  0.65  0    0    0     0     0     0     1;
    3   4  0.90  0.90  0    0    0     0     0     0     0;
];

mpc.gencost = [
    2  0  0  3  0    20  0;
    2  0  0  3  1.2  32  0;
];

define_constants;
Zbase = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / Zbase;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
