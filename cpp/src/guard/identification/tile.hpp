#pragma once

#include <array>

#include "common/lane.hpp"

namespace physmark::detail {

/// target(i) += Σ_k weight(k, i)·source(k), for k < `terms`, on `Lines` lines of `Lanes` lanes
/// whose sums stay in registers. `target` and `source` give pointers.
template <Index Lines, Index Lanes, class Target, class Source, class Weight>
void add_tile(Index terms, Target target, Source source, Weight weight) noexcept {
  std::array<std::array<Lane, Lanes>, Lines> sums;
  for (Index i = 0; i < Lines; ++i) {
    for (Index j = 0; j < Lanes; ++j) sums[i][j] = Lane::load(target(i) + j * Lane::kWidth);
  }
  for (Index k = 0; k < terms; ++k) {
    std::array<Lane, Lanes> values;
    for (Index j = 0; j < Lanes; ++j) values[j] = Lane::load(source(k) + j * Lane::kWidth);
    for (Index i = 0; i < Lines; ++i) {
      const Lane factor = Lane::all(weight(k, i));
      for (Index j = 0; j < Lanes; ++j) sums[i][j] = multiply_add(factor, values[j], sums[i][j]);
    }
  }
  for (Index i = 0; i < Lines; ++i) {
    for (Index j = 0; j < Lanes; ++j) sums[i][j].store(target(i) + j * Lane::kWidth);
  }
}

}  // namespace physmark::detail
