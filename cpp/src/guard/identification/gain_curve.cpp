#include "guard/identification/gain_curve.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The frames that a point takes to cross the first cells, at its first speed.
constexpr double kFramesInACell = 8.0;
/// The fewest frames that make a cell known. They must be enough to show a part of the cell in
/// which the echo comes and goes. Fitted on the servo with friction.
constexpr double kFirstBatch = 256.0;
/// The frames in a block. Derived: well under the 200 or so for which that servo loses its echo.
constexpr double kBlockFrames = 32.0;
/// The frames before which a gain's variance over time counts several times, since its worst spells
/// have yet to come. Fitted on the same.
constexpr double kFramesToShowWavering = 8192.0;
/// The gain that counts as an echo at one point, in standard errors. Derived: the true one is then
/// far more than the half at which a test would drift to an alarm.
constexpr double kKnownPointErrors = 4.0;
/// How far a line is used beyond its samples, as a share of their range.
constexpr double kLineMargin = 0.25;
/// The error at which a gain is no longer learned (share). From then on the model alone follows the
/// plant, so that the two cannot drift apart.
constexpr double kSettledError = 0.02;
/// Samples that show no echo are dropped after this many frames. Derived: they show an echo of
/// 0.06 times the noise.
constexpr double kMostFreshFrames = 16384.0;
/// What rounding may move a point by, in cells.
constexpr double kPositionRounding = 1e-9;

}  // namespace

void GainCurve::Sums::add(const Sums& other) noexcept {
  frames += other.frames;
  information += other.information;
  x += other.x;
  x_squared += other.x_squared;
  matched += other.matched;
  x_matched += other.x_matched;
  matched_squared += other.matched_squared;
  lowest = std::min(lowest, other.lowest);
  highest = std::max(highest, other.highest);
  blocks += other.blocks;
  block_energy += other.block_energy;
}

void GainCurve::Sums::halve(bool right) noexcept {
  if (frames == 0.0) return;
  const double shift = right ? 1.0 : 0.0;
  x_squared = 0.25 * (x_squared + shift * (2.0 * x + information));
  x = 0.5 * (x + shift * information);
  x_matched = 0.5 * (x_matched + shift * matched);
  lowest = 0.5 * (lowest + shift);
  highest = 0.5 * (highest + shift);
}

std::optional<GainCurve::Estimate> GainCurve::Sums::estimate(double at) const {
  const double noise = matched_squared / information;
  const double mean_x = x / information;
  const double mean_gain = matched / information;
  // Before the samples show otherwise, the gain is taken to change by about itself across a cell.
  const double spread = std::max(x_squared - mean_x * x, 0.0) + noise / square(mean_gain);
  const double slope = (x_matched - mean_x * matched) / spread;
  const double gain = mean_gain + (at - mean_x) * slope;
  const double variance = noise * (1.0 / information + square(at - mean_x) / spread);
  if (!(square(gain) > square(kKnownPointErrors) * variance && square(gain) < kLargestValue)) {
    return std::nullopt;
  }
  // The gain's variance over time. Noise alone gives the blocks a χ² with a degree of freedom each.
  const double explained =
      mean_gain * matched + square(slope) * spread + (blocks + std::sqrt(2.0 * blocks)) * noise;
  const double wander = std::max(block_energy - explained, 0.0) / information;
  const double doubt = in_force("wavering gain")
                           ? (1.0 + kFramesToShowWavering / frames) * wander / square(gain)
                           : 0.0;
  const double sure = gain / (1.0 + doubt);
  return Estimate{sure, variance < square(kSettledError * sure), doubt > 1.0};
}

void GainCurve::Cell::end_block() noexcept {
  const Block ended = std::exchange(block, {});
  if (!(ended.information > 0.0)) return;
  fresh.blocks += 1.0;
  fresh.block_energy += square(ended.matched) / ended.information;
}

double GainCurve::position(double point) const {
  if (width_ > 0.0) return (point - origin_) / width_;
  return point == origin_ ? 0.5 : kInfinity;
}

std::optional<GainCurve::Estimate> GainCurve::estimate(double point) const {
  const double place = position(point);
  const Cell* nearest = nullptr;
  double least = kInfinity;
  for (const Cell& cell : std::span(cells_).first(count_)) {
    const Sums& sums = cell.verified;
    const double x = place - cell.index;
    const double beyond = std::max(sums.lowest - x, x - sums.highest);
    if (!(beyond < least) || !known(cell)) continue;
    if (beyond > kLineMargin * (sums.highest - sums.lowest) + kPositionRounding) continue;
    nearest = &cell;
    least = beyond;
  }
  return nearest != nullptr ? nearest->verified.estimate(place - nearest->index) : std::nullopt;
}

void GainCurve::follow(double point) noexcept {
  if (travel_frames_ >= kBlockFrames || !(std::abs(point) < kLargestValue)) return;
  if (!std::exchange(has_origin_, true)) origin_ = last_ = point;
  travel_ += std::abs(point - std::exchange(last_, point));
  const double wanted = kFramesInACell * travel_ / kBlockFrames;
  if (!(wanted > 1.0 / kLargestValue)) return;
  travel_frames_ += 1.0;
  if (width_ == 0.0) {
    width_ = wanted;
    origin_ -= 0.5 * width_;
  }
  if (width_ < wanted) double_width();
}

void GainCurve::add(double point, double information, double matched) noexcept {
  Cell* cell = cell_for(point);
  if (cell == nullptr) return;
  const double x = position(point) - cell->index;
  Sums& fresh = cell->fresh;
  fresh.add({1.0, information, information * x, information * square(x), matched, matched * x,
             square(matched), x, x});
  Block& block = cell->block;
  block = {block.frames + 1.0, block.information + information, block.matched + matched};
  if (block.frames >= kBlockFrames) cell->end_block();
  const double batch = known(*cell) ? kBlockFrames : (cell->wavered ? 2.0 : 1.0) * kFirstBatch;
  if (!cell->scouted && fresh.shows_echo(kKnownPointErrors)) {
    // Those samples may begin with false readings, which would dilute the gain.
    cell->scouted = true;
  } else if (fresh.frames >= batch && fresh.shows_echo(kTrustedGainErrors)) {
    cell->end_block();
    // A spell of false readings makes one batch waver, and friction the next one too.
    const auto shown = fresh.estimate(x);
    const bool retry = !known(*cell) && (!shown || shown->wavers) &&
                       !std::exchange(cell->wavered, true) &&
                       in_force("second batch of a wavering gain");
    if (!retry) cell->verified.add(fresh);
  } else if (fresh.frames > kMostFreshFrames) {
    cell->scouted = known(*cell);
  } else {
    return;
  }
  fresh = {};
  block = {};
}

GainCurve::Cell* GainCurve::cell_for(double point) noexcept {
  const double index = std::floor(position(point));
  if (!(std::abs(index) < kLargestValue)) return nullptr;
  Cell* least_used = nullptr;
  std::size_t spare = 0;  // cells that have shown no echo
  for (Cell& cell : std::span(cells_).first(count_)) {
    if (cell.index == index) return &cell;
    if (cell.scouted) continue;
    ++spare;
    if (least_used == nullptr || cell.fresh.frames < least_used->fresh.frames) least_used = &cell;
  }
  if (count_ < cells_.size()) {
    least_used = &cells_[count_++];
  } else if (4 * spare <= cells_.size() || least_used->fresh.frames >= 0.5 * kFramesInACell) {
    // Garbage shows no echo and stays in no cell, so it cannot make the cells wide.
    double_width();
    return nullptr;
  }
  *least_used = {.index = index};
  return least_used;
}

void GainCurve::double_width() noexcept {
  if (!(width_ < kLargestValue)) return;
  width_ *= 2.0;
  std::size_t kept = 0;
  for (Cell cell : std::span(cells_).first(count_)) {
    const double index = std::floor(0.5 * cell.index);
    cell.end_block();
    for (Sums* sums : {&cell.verified, &cell.fresh}) sums->halve(cell.index != 2.0 * index);
    cell.index = index;
    const auto end = cells_.begin() + static_cast<std::ptrdiff_t>(kept);
    const auto twin =
        std::find_if(cells_.begin(), end, [&](const Cell& other) { return other.index == index; });
    if (twin == end) {
      cells_[kept++] = cell;
      continue;
    }
    twin->verified.add(cell.verified);
    twin->fresh.add(cell.fresh);
    twin->scouted |= cell.scouted;
  }
  count_ = kept;
}

void GainCurve::discard_unverified(bool alarm) noexcept {
  for (Cell& cell : std::span(cells_).first(count_)) {
    if (alarm && known(cell) && cell.verified.frames < 2.0 * kFirstBatch) {
      cell = {.index = cell.index, .wavered = true};
    }
    cell.fresh = {};
    cell.block = {};
  }
}

}  // namespace physmark::detail
