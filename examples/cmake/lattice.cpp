// AC prices for four hours on a square lattice, from the core alone: barrier steps, then exact ones.
// Ramp limits couple the hours, and each hour is factorised on a thread of its own.
//
//   lattice [SIDE [THREADS]]
//
// It prints a line for each hour and bus, with the LMP and the RLMP, and fails unless they are optimal.
#include <cstdio>
#include <cstdlib>

#include "lmpcore/dispatch/barrier.hpp"
#include "lmpcore/dispatch/exact_step.hpp"

using namespace lmpcore;

namespace {

constexpr int kHours = 4, kBusesPerUnit = 7;
constexpr double kPriceScale = 30, kRating = 0.35, kRamp = 0.12;

// Numbers between the two that vary from element to element, and are the same on every platform.
Vector varied(int count, int step, double low, double high) {
  Vector values(count);
  for (int i = 0; i < count; ++i) values[i] = low + (high - low) * (i * step % 101) / 100;
  return values;
}

SparseMatrix matrix_of(const std::vector<Triplet>& entries, int rows, int columns) {
  SparseMatrix matrix(rows, columns);
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

std::shared_ptr<AcGrid> make_grid(int side) {
  const int buses = side * side, lines = 2 * side * (side - 1);
  IndexVector from(lines), to(lines);
  std::vector<Limit> ratings;
  for (int bus = 0, line = 0; bus < buses; ++bus) {
    for (int next : {(bus + 1) % side ? bus + 1 : buses, bus + side}) {
      if (next >= buses) continue;
      for (LimitKind end : {kFromEnd, kToEnd}) ratings.push_back({end, line, 1, -1, kRating, kInfinity});
      from[line] = bus, to[line++] = next;
    }
  }
  const Vector x = varied(lines, 37, 0.04, 0.1), none = Vector::Zero(buses);
  auto network = std::make_shared<Network>(from, to, x / 4, x, x / 5, Vector::Ones(lines),
                                           Vector::Zero(lines), none, none, x);
  const VoltageBand band{Vector::Constant(buses, 0.95), Vector::Constant(buses, 1.05), kInfinity};
  return std::make_shared<AcGrid>(network, FlowMeasure{}, IndexVector::Zero(1), band, ratings);
}

// The active outputs of all units, then the reactive ones.
Offers make_offers(int buses) {
  const int units = buses / kBusesPerUnit;
  std::vector<Triplet> entries;
  for (int unit = 0; unit < units; ++unit) {
    entries.emplace_back(unit * kBusesPerUnit, unit, 1.0);
    entries.emplace_back(buses + unit * kBusesPerUnit, units + unit, 1.0);
  }
  auto both = [&](const Vector& active, double reactive) {
    Vector all = Vector::Constant(2 * units, reactive);
    all.head(units) = active;
    return all;
  };
  return {matrix_of(entries, 2 * buses, 2 * units), both(Vector::Zero(units), -0.5),
          both(varied(units, 53, 1, 2), 0.5), both(varied(units, 29, 15, 40), 0),
          both(varied(units, 71, 3, 8), 0.5)};
}

Rows make_ramps(int units, int lines) {
  std::vector<Triplet> entries;
  const int count = (kHours - 1) * units;
  for (int row = 0; row < count; ++row) {
    const int earlier = row / units * 2 * units + row % units;
    entries.emplace_back(row, earlier, -1.0);
    entries.emplace_back(row, earlier + 2 * units, 1.0);
  }
  return {matrix_of(entries, count, kHours * (2 * units + lines)), Vector::Constant(count, -kRamp),
          Vector::Constant(count, kRamp), Vector::Constant(count, kInfinity)};
}

bool solve(Program& program) {
  KktSystem system;
  system.pose(program);
  Barrier barrier(program, system, Manner::kQuick, 0);
  for (int pass = 0; pass < 100; ++pass) {
    program.monitor_near(0.2);
    program.linearise();
    const BarrierReport report = barrier.report();
    if (report.gap < 1e-10 && report.errors.balance < 1e-5) break;
    if (!barrier.step()) return false;
  }
  barrier.cross_over();
  for (int pass = 0; pass < 12; ++pass) {
    program.linearise();
    if (!take_exact_step(program, system, false)) return false;
    program.monitor_near(0.05);
    program.linearise();
    const Errors errors = program.errors();
    if (errors.balance < 1e-9 && errors.limits < 1e-9 && errors.optimality < 1e-9) return true;
  }
  return false;
}

}  // namespace

int main(int count, char** arguments) {
  const int side = count > 1 ? std::atoi(arguments[1]) : 30, buses = side * side;
  if (side < 8) return std::fputs("SIDE is the number of buses along an edge; give 8 or more\n", stderr), 2;
  const auto grid = make_grid(side);
  const Offers offers = make_offers(buses);
  Vector demand(2 * buses);
  demand << varied(buses, 43, 0.05, 0.15), varied(buses, 59, 0.01, 0.04);
  std::vector<Interval> hours;
  for (int t = 0; t < kHours; ++t) hours.emplace_back(grid, offers, (0.7 + 0.12 * t) * demand, 1.0);

  const Rows ramps = make_ramps(buses / kBusesPerUnit, grid->network->branch_count());
  Program program(std::move(hours), ramps, kPriceScale, count > 2 ? std::atoi(arguments[2]) : kHours);
  if (!solve(program)) return std::fputs("no optimum was found\n", stderr), 1;

  for (int t = 0; t < kHours; ++t) {
    const Vector prices = kPriceScale * program.interval(t).states(program.iterate.prices);
    for (int bus = 0; bus < buses; ++bus) {
      std::printf("hour %d, bus %d: %.9f $/MWh %.9f $/MVArh\n", t, bus, prices[bus], prices[buses + bus]);
    }
  }
}
