function mpc = two_buses
%TWO_BUSES

%% MATPOWER Case Format : Version 2
mpc.version = '2';

%%-----  Power Flow Data  -----%%
%% system MVA base
mpc.baseMVA = 100;

%% bus data
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	110	1	1.1	0.9;
	2	1	50	10	0	0	1	1	0	110	1	1.1	0.9;
];

%% generator data
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	0	0	100	-100	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
];

%% branch data
%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.01	0.1	0	0	0	0	0	0	1	-360	360;
];

%%-----  OPF Data  -----%%
%% generator cost data
%	1	startup	shutdown	n	x1	y1	...	xn	yn
%	2	startup	shutdown	n	c(n-1)	...	c0
mpc.gencost = [
	2	0	0	2	10	0;
];

%%-----  Generalized OPF User Data  -----%%
%% user constraints
ijs = [
	1	5	1;
];
mpc.A = sparse(ijs(:, 1), ijs(:, 2), ijs(:, 3), 1, 6);
lbub = [
	-Inf	10;
];
mpc.l = lbub(:, 1);
mpc.u = lbub(:, 2);


%% user costs
mpc.N = sparse(2, 6);
ijs = [
	1	1	1;
	2	2	1;
];
mpc.H = sparse(ijs(:, 1), ijs(:, 2), ijs(:, 3), 2, 2);
Cw_fparm = [
	1	1	0	0	1;
	2	1	0	0	1;
];
mpc.Cw    = Cw_fparm(:, 1);
mpc.fparm = Cw_fparm(:, 2:5);

%% generator fuel type (see GENFUELS)
mpc.genfuel = {
	'coal';
};

%% bus names
mpc.bus_name = {
	'O''Neil # 1';
	'Park';
};

%%-----  DC Line Data  -----%%
%	fbus	tbus	status	Pf	Pt	Qf	Qt	Vf	Vt	Pmin	Pmax	QminF	QmaxF	QminT	QmaxT	loss0	loss1
mpc.dcline = [
	1	2	1	0	0	0	0	1	1	0	20	0	0	0	0	0	0;
];
