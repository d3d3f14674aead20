#include <pybind11/stl.h>

#include "bindings.hpp"
#include "lmpcore/dispatch/barrier.hpp"
#include "lmpcore/dispatch/degeneracy.hpp"
#include "lmpcore/dispatch/exact_step.hpp"

namespace lmpcore::python {
namespace {

// A program with its Newton system, and the barrier that is now following its path, if any.
struct SparseSolver {
  Program& posed() {
    if (!program) throw std::invalid_argument("no problem has been posed");
    return *program;
  }

  Program& linearised() { return posed().linearise(), *program; }

  Barrier& path() {
    if (!barrier) throw std::invalid_argument("no barrier has been started on this problem");
    return *barrier;
  }

  std::unique_ptr<Program> program;
  KktSystem system;
  std::unique_ptr<Barrier> barrier;
};

using GivenInterval = std::tuple<std::shared_ptr<AcGrid>, const Offers*, Vector, double>;

void pose(SparseSolver& s, const std::vector<GivenInterval>& given, const py::object& terms, Vector lower,
          Vector upper, Vector penalty, double price_scale, int threads) {
  Rows rows{to_sparse(terms), lower, upper, penalty};
  py::gil_scoped_release release;
  std::vector<Interval> intervals;
  for (const auto& [grid, offers, demand, weight] : given) {
    if (!offers) throw std::invalid_argument("an interval has no offers");
    intervals.emplace_back(grid, *offers, demand, weight);
  }
  if (intervals.empty()) throw std::invalid_argument("there is no interval");
  auto program = std::make_unique<Program>(std::move(intervals), std::move(rows), price_scale, threads);
  s.barrier.reset(), s.program = std::move(program);
  s.system.pose(*s.program);
}

// For each interval its state, outputs, prices, binding limits and their multipliers; then the rows'
// multipliers.
py::tuple read_answer(SparseSolver& s, double smallest) {
  const Program& program = s.posed();
  const Iterate& at = program.iterate;
  const Vector net = program.net_multipliers();
  const Vector sides = (net.array().abs() > smallest).select(net, 0);
  py::list parts;
  for (int t = 0; t < program.interval_count(); ++t) {
    const Interval& own = program.interval(t);
    const Binding binding = program.binding(t, net, sides);
    const int size = own.balance_count();
    parts.append(py::make_tuple(Vector(own.states(at.state).head(size)), Vector(own.outputs(at.outputs)),
                                Vector(own.states(at.prices).head(size) * program.price_unit(t)),
                                to_array(binding.limits), to_array(binding.multipliers)));
  }
  return py::make_tuple(
      parts, Vector(sides.segment(program.first_row(), program.row_count()) * program.price_scale()));
}

py::list to_list(const std::vector<Directions>& groups) {
  py::list found;
  for (const Directions& own : groups)
    found.append(py::make_tuple(own.places.cast<Eigen::Index>().eval(), own.basis));
  return found;
}

void bind_program(py::class_<SparseSolver>& solver) {
  solver.def(py::init())
      .def("pose", &pose)
      .def("set_demand", [](SparseSolver& s, int t, VectorView demand) { s.posed().set_demand(t, demand); })
      .def("set_offers",
           [](SparseSolver& s, int t, const Offers& offers) { s.posed().set_offers(t, offers); })
      .def("set_row_bounds", [](SparseSolver& s, VectorView lower, VectorView upper,
                                VectorView penalty) { s.posed().set_row_bounds(lower, upper, penalty); })
      .def("resume",
           [](SparseSolver& s, int t, VectorView state, VectorView prices, const LimitArray& limits,
              VectorView multipliers) { s.posed().resume(t, state, prices, to_limits(limits), multipliers); })
      .def(
          "restart",
          [](SparseSolver& s, VectorView outputs, VectorView row_multipliers) {
            s.barrier.reset(), s.posed().restart(outputs, row_multipliers);
          },
          Unlocked())
      .def(
          "monitor_near", [](SparseSolver& s, double share) { return s.posed().monitor_near(share); },
          Unlocked())
      .def("answer", &read_answer);
}

void bind_steps(py::class_<SparseSolver>& solver) {
  auto start_barrier = [](SparseSolver& s, Manner manner, double warmth) {
    s.barrier = std::make_unique<Barrier>(s.posed(), s.system, manner, warmth);
  };
  auto barrier_step = [](SparseSolver& s) { return s.linearised(), s.path().step(); };
  auto barrier_report = [](SparseSolver& s) {
    s.linearised();
    const BarrierReport report = s.path().report();
    return std::make_tuple(
        report.gap, std::make_tuple(report.errors.balance, report.errors.limits, report.errors.optimality));
  };
  auto exact_step = [](SparseSolver& s, bool reuse, double proximity) {
    return take_exact_step(s.linearised(), s.system, reuse, proximity);
  };
  auto errors = [](SparseSolver& s) {
    const Errors found = s.linearised().errors();
    return std::make_tuple(found.balance, found.limits, found.optimality);
  };
  auto null_space = [](SparseSolver& s, double touch, double most_drift) -> py::object {
    const auto found = unlocked([&] { return find_null_space(s.linearised(), s.system, touch, most_drift); });
    if (!found) return py::none();
    py::list listed;
    for (const Binding& own : found->listed)
      listed.append(py::make_tuple(to_array(own.limits), to_array(own.multipliers)));
    return py::make_tuple(listed, to_list(found->groups));
  };
  solver.def("start_barrier", start_barrier, Unlocked())
      .def("barrier_step", barrier_step, Unlocked())
      .def("barrier_report", barrier_report, Unlocked())
      .def("correction", [](SparseSolver& s) { return s.system.correction(); })
      .def(
          "downward_curvature",
          [](SparseSolver& s, bool reuse) { return downward_curvature(s.linearised(), s.system, reuse); },
          Unlocked())
      .def("barrier_is_quick", [](SparseSolver& s) { return s.path().is_quick(); })
      .def("cross_over", [](SparseSolver& s) { s.path().cross_over(); })
      .def("return_to_path", [](SparseSolver& s) { s.path().return_to_path(); })
      .def("exact_step", exact_step, Unlocked())
      .def("errors", errors, Unlocked())
      .def("null_space", null_space);
}

}  // namespace

void bind_dispatch(py::module_& module) {
  module.def("group_directions", [](const py::object& directions) {
    const SparseMatrix matrix = to_sparse(directions);
    std::vector<Triplet> entries;
    for (int k = 0; k < matrix.cols(); ++k) {
      for (SparseMatrix::InnerIterator it(matrix, k); it; ++it)
        entries.emplace_back(it.index(), k, it.value());
    }
    return to_list(group_directions(std::move(entries)));
  });
  py::class_<AcGrid, std::shared_ptr<AcGrid>>(module, "AcGrid")
      .def(py::init([](std::shared_ptr<Network> network, bool apparent, const Indices& references,
                       Vector vmin, Vector vmax, double voltage_penalty, const LimitArray& branch_limits) {
        return std::make_shared<AcGrid>(network, FlowMeasure{apparent}, to_indices(references),
                                        VoltageBand{vmin, vmax, voltage_penalty}, to_limits(branch_limits));
      }))
      .def_static("linear",
                  [](std::shared_ptr<Network> network, double loss_share, const Indices& references,
                     Vector vmin, Vector vmax, double voltage_penalty, const LimitArray& branch_limits) {
                    return std::make_shared<AcGrid>(
                        network, FlowMeasure{false, false, Equations::kLinear, loss_share},
                        to_indices(references), VoltageBand{vmin, vmax, voltage_penalty},
                        to_limits(branch_limits));
                  })
      .def_static("dc",
                  [](std::shared_ptr<Network> network, const Indices& references, const LimitArray& limits) {
                    const Vector open = Vector::Constant(network ? network->bus_count() : 0, kInfinity);
                    return std::make_shared<AcGrid>(network, FlowMeasure{false, false, Equations::kDc},
                                                    to_indices(references),
                                                    VoltageBand{-open, open, kInfinity}, to_limits(limits));
                  });
  py::enum_<Manner>(module, "Manner")
      .value("centre_first", Manner::kCentreFirst)
      .value("quick", Manner::kQuick)
      .value("careful", Manner::kCareful);
  py::class_<SparseSolver> solver(module, "SparseSolver");
  bind_program(solver);
  bind_steps(solver);
}

}  // namespace lmpcore::python
