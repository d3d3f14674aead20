// The barrier's longest loop, included in the same way as panel_kernels.hpp.

void finish_direction(BarrierArrays a, int count, double* falls) {
  Four slack_fall = zero(), multiplier_fall = zero();
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    const Four slack = load(a.slack + i), per_multiplier = load(a.per_multiplier + i);
    const Four step = load(a.multiplier_step + i) + load(a.weight + i) * load(a.change + i);
    const Four slack_step = (load(a.target + i) - slack * step) * per_multiplier - slack;
    store(a.multiplier_step + i, step), store(a.slack_step + i, slack_step);
    slack_fall = smaller(slack_fall, slack_step * load(a.per_slack + i));
    multiplier_fall = smaller(multiplier_fall, step * per_multiplier);
  }
  double lanes[2][4];
  store(lanes[0], slack_fall), store(lanes[1], multiplier_fall);
  for (; i < count; ++i) {
    const double step = a.multiplier_step[i] += a.weight[i] * a.change[i];
    a.slack_step[i] = (a.target[i] - a.slack[i] * step) * a.per_multiplier[i] - a.slack[i];
    lanes[0][0] = ::fmin(lanes[0][0], a.slack_step[i] * a.per_slack[i]);
    lanes[1][0] = ::fmin(lanes[1][0], step * a.per_multiplier[i]);
  }
  for (const double* own : lanes) *falls++ = -::fmin(::fmin(own[0], own[1]), ::fmin(own[2], own[3]));
}
