#include "bindings.hpp"
#include "lmpcore/network/ac_response.hpp"
#include "lmpcore/network/power_flow.hpp"

namespace lmpcore::python {
namespace {

// Limits that were checked once against a network of this size.
struct LimitList {
  std::vector<Limit> limits;
  int bus_count, branch_count;
};

// Rows: active and reactive power into each branch at its from end, then at its to end.
RowMatrix branch_flows(const AcPoint& point) {
  RowMatrix flows(4, point.network().branch_count());
  for (int k = 0; k < flows.cols(); ++k) {
    const Complex from = point.from_power(k), to = point.to_power(k);
    flows.col(k) << from.real(), from.imag(), to.real(), to.imag();
  }
  return flows;
}

Vector limit_values(const AcPoint& point, const LimitArray& array) {
  const std::vector<Limit> limits = to_limits(array);
  py::gil_scoped_release release;
  Vector out(limits.size());
  for (int i = 0; i < out.size(); ++i) {
    point.network().require_valid(limits[i]);
    out[i] = point.value(limits[i]);
  }
  return out;
}

py::tuple gradients(const AcPoint& point, const LimitArray& array) {
  const std::vector<Limit> limits = to_limits(array);
  const std::vector<Triplet> entries = unlocked([&] { return limit_gradients(point, limits); });
  Vector values(entries.size());
  IndexVector rows(entries.size()), columns(entries.size());
  for (int i = 0; i < values.size(); ++i) {
    values[i] = entries[i].value(), rows[i] = entries[i].row(), columns[i] = entries[i].col();
  }
  return py::make_tuple(std::move(values), std::move(rows), std::move(columns));
}

RowMatrix to_dense_forces(AcResponse& response, RowMatrixView forces) {
  RowMatrix out(forces.rows(), forces.cols());
  response.solve(forces, out);
  return out;
}

RowMatrix to_sparse_forces(AcResponse& response, VectorView values, const Indices& rows,
                           const Indices& columns, unsigned height, unsigned width) {
  const IndexVector force = to_indices(rows), state = to_indices(columns);
  for (auto size : {force.size(), state.size()}) require_size(size, values.size(), "a list of indices");
  py::gil_scoped_release release;
  std::vector<Triplet> entries;
  for (int i = 0; i < values.size(); ++i) entries.emplace_back(force[i], state[i], values[i]);
  RowMatrix out(height, width);
  response.solve(entries, out);
  return out;
}

}  // namespace

void bind_ac(py::module_& module) {
  py::class_<LimitList>(module, "LimitList")
      .def(py::init([](const Network& network, const LimitArray& array) {
        LimitList list{to_limits(array), network.bus_count(), network.branch_count()};
        for (const Limit& limit : list.limits) network.require_valid(limit);
        return list;
      }));

  py::class_<AcPoint>(module, "AcPoint")
      .def(py::init([](std::shared_ptr<Network> network, VectorView state, bool apparent, bool squared) {
             return unlocked([&] {
               AcPoint point(network, {apparent, squared});
               point.move_to(state);
               return point;
             });
           }),
           "network"_a, "state"_a, "apparent"_a = true, "squared"_a = false)
      .def("move_to", &AcPoint::move_to, Unlocked())
      .def("consumption", [](const AcPoint& point) -> Vector { return point.consumption(); })
      .def("flows", &branch_flows, Unlocked())
      .def("values", &limit_values)
      .def("step_size", &AcPoint::step_size)
      .def("stationarity", &AcPoint::stationarity)
      .def("reached",
           [](const AcPoint& point, const LimitList& list, double touch) {
             require_size(point.network().bus_count(), list.bus_count, "the point's list of buses");
             require_size(point.network().branch_count(), list.branch_count, "the point's list of branches");
             return to_array(unlocked([&] { return point.near(list.limits, touch, 0); }));
           })
      .def("limit_gradients", &gradients)
      .def("lagrangian_gradient",
           [](const AcPoint& point, VectorView prices, const LimitArray& array, VectorView multipliers) {
             const std::vector<Limit> limits = to_limits(array);
             return unlocked([&] { return lagrangian_gradient(point, prices, limits, multipliers); });
           });

  py::class_<AcMatrices>(module, "AcMatrices")
      .def(py::init<const Network&>(), Unlocked())
      .def("pattern", [](const AcMatrices& matrices) -> SparseMatrix { return matrices.pattern(); })
      .def("jacobian", &AcMatrices::jacobian, Unlocked())
      .def("hessian", [](const AcMatrices& matrices, const AcPoint& point, VectorView prices,
                         const LimitArray& array, VectorView multipliers, bool convex) {
        const std::vector<Limit> limits = to_limits(array);
        return unlocked([&] { return matrices.hessian(point, prices, limits, multipliers, convex); });
      });

  py::class_<AcResponse>(module, "AcResponse")
      .def(py::init([](std::shared_ptr<Network> network) { return std::make_unique<AcResponse>(network); }))
      .def("factorise",
           [](AcResponse& response, const AcPoint& point, const Indices& held) {
             const IndexVector rows = to_indices(held);
             return unlocked([&] { return response.factorise(point, rows); });
           })
      .def("to_dense_forces", &to_dense_forces, Unlocked())
      .def("to_sparse_forces", &to_sparse_forces);

  py::class_<PowerFlow>(module, "PowerFlow")
      .def(py::init([](std::shared_ptr<Network> network, const Indices& held) {
        return std::make_unique<PowerFlow>(network, to_indices(held));
      }))
      .def(
          "solve",
          [](PowerFlow& flow, VectorView injection, Vector state) {
            const bool converged = flow.solve(injection, state);
            return std::make_pair(std::move(state), converged);
          },
          Unlocked());
}

}  // namespace lmpcore::python
