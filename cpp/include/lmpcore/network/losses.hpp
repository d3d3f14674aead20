// Branch losses w F^2, with w the resistance for active losses and the reactance for reactive ones
// (equations 10, 11 and 13 of Yu et al.).
#pragma once

#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/network/network.hpp"

namespace lmpcore {

// The change in total loss for a unit of injection in each balance row. `lu` factorises the balance matrix
// and `flow` maps the state to the flows F. A delivery factor is one less the loss factor.
Vector loss_factors(const SparseLU& lu, const SparseMatrix& flow, VectorView weight, VectorView flows);

// Fictitious nodal demand: half of each adjacent branch's loss.
Vector fictitious_demand(const Network& network, VectorView weight, VectorView flows);

// flow' * diag(weights) * flow, on the pattern of the balances. The weights are those of the first flows.
SparseMatrix flow_curvature(const LinearNetwork& network, VectorView weights);

}  // namespace lmpcore
