#include "guard/engine.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "guard/tuning.hpp"

namespace physmark::detail {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace

std::span<const double> GuardEngine::step(std::span<const double> y) noexcept {
  const auto watermark = draw();
  observe(y, watermark);
  return watermark;
}

void GuardEngine::observe(std::span<const double> y, std::span<const double> watermark) noexcept {
  read(y);
  if (channels_tested_) {
    test();
    conclude();
  }
  if (phase_ == plan_.row()) add_row();
  if (phase_ >= plan_.row() && phase_ < plan_.row() + plan_.row_parts()) sum_rows();
  if (phase_ >= plan_.learning()) learn();
  record(watermark);
  ++steps_;
}

void GuardEngine::read(std::span<const double> y) noexcept {
  const bool bad = hold_ > 1 && !reading_mean_.add(y);
  const std::int64_t counted = sensors_.skipped();
  if (phase_ == 0) {
    sensors_.update(hold_ > 1 ? reading_mean_.take() : y, watermarks_.drive(dead_times_.taps()));
    if (hold_ > 1 && budget_) budget_->add_spread(reading_mean_.spread());
    ++frame_;
    frame_end_ = steps_;
    channels_tested_ = 0;
  }
  if (bad && sensors_.skipped() == counted) sensors_.count_skipped();
}

void GuardEngine::record(std::span<const double> watermark) noexcept {
  own_watermark_ = watermark_.claim(watermark) && (phase_ == 0 || own_watermark_);
  if (hold_ > 1) watermark_mean_.add(watermark);
  if (++phase_ < hold_) return;
  phase_ = 0;
  watermarks_.record(hold_ > 1 ? watermark_mean_.take(static_cast<double>(hold_)) : watermark,
                     own_watermark_ ? watermark_.signs() : std::span<const double>{});
  if (next_hold_ != hold_) change_hold();
}

std::int64_t GuardEngine::first_step_of(std::int64_t frame) const {
  const double before = static_cast<double>(frame_ + 1 - frame) * static_cast<double>(hold_);
  return before > static_cast<double>(frame_end_) ? 0
                                                  : frame_end_ + 1 - (frame_ + 1 - frame) * hold_;
}

/// An attack may begin on any step of a frame.
double GuardEngine::blind_limit_of(const Monitor& monitor) const {
  return steps_to_verdict(monitor.blind_limit() + 1.0) - 1.0;
}

double GuardEngine::steps_to_verdict(double frames) const {
  return frames * static_cast<double>(hold_) + static_cast<double>(plan_.joint_test());
}

void GuardEngine::test() noexcept {
  const Licence licence{status_ != Status::alarm, slowest_new_channel()};
  for (const Index due = plan_.channels_tested(phase_); *channels_tested_ < due;) {
    Monitor& monitor = monitors_[static_cast<std::size_t>(++*channels_tested_)];
    monitor.update(sensors_, watermarks_, licence, frame_);
    if (licence.may_trust && monitor.mode() == Mode::alarm && excused(monitor)) {
      monitor.acknowledge(true);
    }
  }
  if (phase_ < plan_.joint_test()) return;
  channels_tested_.reset();
  // The joint test would only alarm again for a sensor that is already in doubt.
  const bool channel_in_doubt =
      std::any_of(monitors_.begin() + 1, monitors_.end(), [](const Monitor& monitor) {
        return monitor.mode() == Mode::probation && !monitor.absent();
      });
  joint().update(sensors_, watermarks_, {licence.may_trust && !channel_in_doubt, kInfinity},
                 frame_);
}

/// Rows wait for every channel that is watched, so a slow one must not join a young guard. Under a
/// budget it also waits for the watermark's direction to settle.
double GuardEngine::slowest_new_channel() const {
  const auto turns = static_cast<double>(budget_ ? shape_.inputs - 1 : 0);
  return (rows_.learned().effective_rows() - tuning::kLeastChannelRows) /
         (tuning::kRowsPerDelay + tuning::kRowsPerDelayAndTurn * turns);
}

/// A slow channel may still be finding the attack that has been acknowledged.
bool GuardEngine::excused(const Monitor& monitor) const {
  return std::max(monitor.proof_start().value_or(0), joint().proof_start().value_or(0)) <
         acknowledged_at_;
}

void GuardEngine::conclude() noexcept {
  const bool was_alarmed = status_ == Status::alarm;
  const Monitor* alarmed = joint().mode() == Mode::alarm ? &joint() : nullptr;
  status_ = joint().status();
  for (const Monitor& monitor : channel_monitors()) {
    const Status status = monitor.status();
    if (status == Status::alarm) alarmed = &monitor;
    if (status == Status::unverified && !monitor.absent()) status_ = Status::unverified;
  }
  if (alarmed == nullptr) return;
  status_ = Status::alarm;
  if (!was_alarmed) {
    attack_start_ = first_step_of(alarmed->cusum().rising_since());
    return_to_verified_rows();
  }
  rank_suspects();
}

void GuardEngine::rank_suspects() noexcept {
  const auto monitor = [this](std::size_t output) -> const Monitor& {
    return monitor_of(static_cast<Index>(output));
  };
  // The channels that have alarmed keep their order. The others follow, by their scores.
  auto rest = suspects_.begin();
  const auto listed = rest + static_cast<std::ptrdiff_t>(suspect_count_);
  while (rest != listed && monitor(*rest).mode() == Mode::alarm) ++rest;
  std::sort(rest, suspects_.end(), [&](std::size_t a, std::size_t b) {
    return std::pair(monitor(a).suspicion(), b) > std::pair(monitor(b).suspicion(), a);
  });
  while (rest != suspects_.end() && monitor(*rest).suspicion() >= tuning::kSuspectShare) ++rest;
  // If the joint test came first, the likeliest is named all the same.
  if (rest == suspects_.begin() && monitor(*rest).suspicion() > 0.0) ++rest;
  suspect_count_ = static_cast<std::size_t>(rest - suspects_.begin());
}

void GuardEngine::acknowledge() noexcept {
  if (status_ != Status::alarm && status_ != Status::unverified) return;
  const bool alarmed = status_ == Status::alarm;
  for (Monitor& monitor : monitors_) {
    const bool suspect = &monitor == &joint() || monitor.suspicion() >= tuning::kSuspectShare;
    if (alarmed || monitor.overdue()) monitor.acknowledge(alarmed && suspect);
  }
  if (alarmed) acknowledged_at_ = frame_ + 1;
  suspect_count_ = 0;
  status_ = Status::unverified;
}

double GuardEngine::score() const noexcept {
  double score = joint().cusum().score();
  for (std::size_t i = 1; i < monitors_.size(); ++i) {
    score = std::max(score, monitors_[i].suspicion() * threshold());
  }
  return score;
}

double GuardEngine::expected_delay() const noexcept {
  return status_ == Status::watching ? steps_to_verdict(joint().expected_delay()) : kInfinity;
}

std::optional<std::int64_t> GuardEngine::attack_start() const noexcept {
  if (status_ != Status::alarm) return std::nullopt;
  return attack_start_;
}

Guard::Channel GuardEngine::channel(Index output) const noexcept {
  const Monitor& monitor = monitor_of(output);
  const auto start = monitor.proof_start();
  return {.status = monitor.status(),
          .expected_delay = steps_to_verdict(monitor.expected_delay()),
          .proof_age = start ? static_cast<double>(steps_ - first_step_of(*start)) : kInfinity,
          .blind_limit = blind_limit_of(monitor)};
}

}  // namespace physmark::detail
