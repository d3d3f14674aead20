#include "bindings.hpp"
#include "lmpcore/active_set.hpp"
#include "lmpcore/barrier.hpp"
#include "lmpcore/exact_step.hpp"
#include "lmpcore/ties.hpp"

namespace lmpcore::python {
namespace {

// A program with its Newton system and the barrier that is now following its path, if any.
struct SparseDispatch {
  explicit SparseDispatch(AcProgram posed) : program(std::move(posed)), system(program) {}

  Barrier& path() {
    if (!barrier) throw std::invalid_argument("no barrier has been started on this problem");
    return *barrier;
  }

  AcProgram program;
  KktSystem system;
  std::unique_ptr<Barrier> barrier;
  TieFinder ties;
};

void bind_program(py::class_<SparseDispatch>& dispatch) {
  dispatch
      .def(py::init([](std::shared_ptr<Network> network, bool apparent, const Indices& references,
                       Vector vmin, Vector vmax, double voltage_penalty, const LimitArray& standby) {
        return std::make_unique<SparseDispatch>(AcProgram(network, {apparent}, to_indices(references),
                                                          {vmin, vmax, voltage_penalty}, to_limits(standby)));
      }))
      .def(
          "pose",
          [](SparseDispatch& d, const Offers& offers, VectorView demand, double price_scale) {
            d.barrier.reset(), d.system.forget(), d.ties = {};
            d.program.pose(offers, demand, price_scale);
          },
          Unlocked())
      .def("set_demand", [](SparseDispatch& d, VectorView demand) { d.program.set_demand(demand); })
      .def("resume",
           [](SparseDispatch& d, VectorView state, VectorView outputs, VectorView prices,
              const LimitArray& array, VectorView multipliers) {
             const std::vector<Limit> binding = to_limits(array);
             unlocked([&] { d.program.resume(state, outputs, prices, binding, multipliers); });
           })
      .def("watch",
           [](SparseDispatch& d, const LimitArray& limits) { return d.program.watch(to_limits(limits)); })
      .def(
          "watch_near", [](SparseDispatch& d, double fraction) { return d.program.watch_near(fraction); },
          Unlocked())
      .def(
          "linearise", [](SparseDispatch& d) { d.program.linearise(); }, Unlocked())
      .def("iterate",
           [](const SparseDispatch& d) {
             const Iterate& at = d.program.iterate;
             return std::make_tuple(at.state, at.outputs, Vector(at.prices * d.program.price_scale()));
           })
      .def("binding", [](const SparseDispatch& d, double smallest) {
        std::vector<double> multipliers;
        const std::vector<Limit> limits = d.program.binding(smallest, multipliers);
        return py::make_tuple(to_array(limits), to_array(multipliers));
      });
}

void bind_steps(py::class_<SparseDispatch>& dispatch) {
  auto start_barrier = [](SparseDispatch& d, bool careful) {
    d.barrier = std::make_unique<Barrier>(d.program, d.system, careful);
  };
  auto barrier_report = [](SparseDispatch& d) {
    d.program.linearise();
    const BarrierReport report = d.path().report();
    return std::make_tuple(report.gap, report.balance, report.optimality);
  };
  auto exact_step = [](SparseDispatch& d, bool reuse) { return take_exact_step(d.program, d.system, reuse); };
  auto errors = [](SparseDispatch& d) {
    d.program.linearise();
    const Errors found = d.program.errors();
    return std::make_tuple(found.balance, found.limits, found.optimality);
  };
  dispatch.def("start_barrier", start_barrier, Unlocked())
      .def(
          "barrier_step", [](SparseDispatch& d) { return d.path().step(); }, Unlocked())
      .def("barrier_report", barrier_report, Unlocked())
      .def("hand_over", [](SparseDispatch& d) { d.path().hand_over(); })
      .def("take_back", [](SparseDispatch& d) { d.path().take_back(); })
      .def("exact_step", exact_step, Unlocked())
      .def("errors", errors, Unlocked())
      .def("ties", [](SparseDispatch& d, double touch, double most_drift) -> py::object {
        const auto ties = unlocked([&] { return d.ties.find(d.program, d.system, touch, most_drift); });
        if (!ties) return py::none();
        return py::make_tuple(to_array(ties->limits), ties->multipliers, ties->price_ways, ties->limit_ways);
      });
}

}  // namespace

void bind_dispatch(py::module_& module) {
  module.def(
      "solve_active_set",
      [](RowMatrixView hessian, VectorView diagonal, RowMatrixView rows, VectorView constant,
         VectorView lower, VectorView upper, VectorView start) {
        ActiveSetResult result = solve_active_set(hessian, diagonal, rows, constant, lower, upper, start);
        return std::make_tuple(std::move(result.z), result.solved, result.degenerate, result.pivots);
      },
      Unlocked());
  py::class_<SparseDispatch> dispatch(module, "SparseDispatch");
  bind_program(dispatch);
  bind_steps(dispatch);
}

}  // namespace lmpcore::python
