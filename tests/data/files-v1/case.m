function mpc = case

mpc.version = '2';

mpc.baseMVA = 100;

%	bus	type	pd	qd	gs	bs	area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	300	98.61	0	0	1	1	0	230	1	1.1	0.9;
	3	2	300	98.61	0	0	1	1	0	230	1	1.1	0.9;
	4	3	300	98.61	0	0	1	1	0	230	1	1.1	0.9;
	5	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	pg	qg	qmax	qmin	vg	mbase	in_service	pmax	pmin	pc1	pc2	qc1min	qc1max	qc2min	qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	0	0	150	-150	1	100	1	110	0	0	0	0	0	0	0	0	0	0	0	0;
	1	0	0	150	-150	1	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	150	-150	1	100	1	520	0	0	0	0	0	0	0	0	0	0	0	0;
	4	0	0	150	-150	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	5	0	0	150	-150	1	100	1	600	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r	x	b	rating	rating_b	rating_c	tap	shift	in_service	angle_min	angle_max
mpc.branch = [
	1	2	0.00281	0.0281	0.00712	999	999	999	0	0	1	-360	360;
	1	4	0.00304	0.0304	0.00658	999	999	999	0	0	1	-360	360;
	1	5	0.00064	0.0064	0.03126	999	999	999	0	0	1	-360	360;
	2	3	0.00108	0.0108	0.01852	999	999	999	0	0	1	-360	360;
	3	4	0.00297	0.0297	0.00674	999	999	999	0	0	1	-360	360;
	4	5	0.00297	0.0297	0.00674	240	240	240	0	0	1	-360	360;
];

%	from_bus	to_bus	in_service	p_from	p_to	q_from	q_to	v_from	v_to	pmin	pmax	qmin_from	qmax_from	qmin_to	qmax_to	loss0	loss1
mpc.dcline = [
	5	3	1	0	0	0	0	1	1	0	20	-10	10	-10	10	0.5	0.02;
];

%	model	startup	shutdown	n	x1 y1 ... xn yn (model 1) or c(n-1) ... c0 (model 2)
mpc.gencost = [
	2	500	50	2	14	0	0	0	0	0;
	2	0	0	2	15	0	0	0	0	0;
	1	0	0	3	0	0	200	5000	520	17000;
	2	0	0	2	35	0	0	0	0	0;
	2	0	0	2	10	0	0	0	0	0;
	2	0	0	3	0.01	0	0	0	0	0;
	2	0	0	2	0	0	0	0	0	0;
	2	0	0	2	0	0	0	0	0	0;
	2	0	0	2	0	0	0	0	0	0;
	2	0	0	2	0	0	0	0	0	0;
];

mpc.bus_name = {
	'Zürich';
	'=B';
	'C, east';
	'D';
	'E';
};

mpc.gen_name = {
	'Alta';
	'Park City';
	'Solitude';
	'Sundance';
	'Brighton';
};

mpc.genfuel = {
	'wind';
	'gas';
	'gas';
	'oil';
	'coal';
};

mpc.note = 'winter peak';
