#include "guard/detection/monitor_bank.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// The share of the joint model's echo that may be estimation error. It sets the memory.
constexpr double kEstimationShare = 0.01;
/// The share of the false alarms that all the channels together get. Fitted on the protection
/// tables.
constexpr double kChannelAlarmShare = 0.25;
/// The share of its threshold that makes a channel a suspect. Fitted on replays of half the
/// sensors.
constexpr double kSuspectShare = 0.5;
/// The same for a channel's model. Fitted on the Tennessee Eastman plant.
constexpr double kChannelEstimationShare = 0.1;
/// Degrees of freedom of Student's t in the joint test. Fitted on spikes and noise bursts.
constexpr double kJointFreedom = 8.0;
/// The same in a channel's test, which has few of the false alarms.
constexpr double kChannelFreedom = 24.0;
/// The nats that a channel's threshold gains for each factor of e in the number of channels, since
/// an upset strains them all at once. Fitted on the Tennessee Eastman upsets.
constexpr double kTransientMargin = 0.8;
/// The share of its threshold at which a channel supports the joint test. Fitted on changes of
/// latency in one sensor.
constexpr double kDoubtShare = 0.25;

}  // namespace

MonitorBank::MonitorBank(const Shape& shape, double false_alarm_period, bool learns)
    : shape_(shape),
      required_(Indices::Ones(shape.outputs)),
      suspects_(static_cast<std::size_t>(shape.outputs)) {
  std::iota(suspects_.begin(), suspects_.end(), std::size_t{0});
  const auto sensors = static_cast<double>(shape.outputs);
  const double shared = shape.outputs > 1 ? kChannelAlarmShare : 0.0;
  const auto lags = static_cast<double>(shape.lags);
  monitors_.reserve(1 + suspects_.size());
  monitors_.emplace_back(shape, std::nullopt,
                         TestDesign{false_alarm_period, 1.0 - shared, kJointFreedom, 0.0, lags},
                         learns);
  for (Index i = 0; i < shape.outputs && shared > 0.0; ++i) {
    monitors_.emplace_back(shape.one_channel(), i,
                           TestDesign{false_alarm_period, shared / sensors, kChannelFreedom,
                                      kTransientMargin * std::log(sensors / 2.0), lags},
                           learns);
  }
}

void MonitorBank::take_tests(const MonitorBank& other) noexcept {
  for (std::size_t i = 0; i < monitors_.size(); ++i) monitors_[i].take_test(other.monitors_[i]);
  channels_tested_ = other.channels_tested_;
  paused_ = other.paused_;
  conclude();
}

void MonitorBank::set_required(Index output, bool required) noexcept {
  required_[output] = required ? 1 : 0;
  if (is_watching(status_)) conclude();
}

void MonitorBank::set_gain_range(std::optional<GainRange> range) noexcept {
  for (Monitor& monitor : monitors_) {
    if (monitor.gain()) monitor.gain()->set_range(range);
  }
}

bool MonitorBank::test(const Frame& frame, const FrameClock& clock,
                       double slowest_new_channel) noexcept {
  const bool was_alarmed = alarmed();
  const PromotionLimits limits{!was_alarmed, slowest_new_channel, joint().longest_dead_time(),
                               joint().relearning(), joint().suspicion() > kDoubtShare};
  const bool joint_at_rest = joint().cusum().score() == 0.0;
  // The acknowledged attack is over if the joint test has its echo again, or a sensor is taken out.
  const bool attack_over = joint().trust().settled() || frame.sensors.just_lost_one();
  for (const Index due = clock.channels_due(); *channels_tested_ < due;) {
    Monitor& monitor = at((*channels_tested_)++);
    if (joint_at_rest) monitor.evidence().cusum().restart_sum();
    if (attack_over) monitor.end_doubt();
    monitor.update(frame, limits, clock);
    // The joint model holds only while all its sensors change their latency together. A
    // return to a channel's own latency may only mean that its refits have followed.
    if (monitor.retimed_at() == clock.frame() && monitor.trusted().lateness() != 0.0 &&
        static_cast<double>(clock.frame() - joint().retimed_at()) > monitor.blind_limit() &&
        !joint().evidence().latency().likely()) {
      at({}).distrust();
    }
  }
  if (clock.joint_test_due()) {
    channels_tested_.reset();
    // The joint test would only alarm again for a sensor that is already in doubt.
    const bool channel_in_doubt = any(
        [](const Monitor& monitor) {
          return monitor.mode() == Mode::probation && !monitor.absent();
        },
        channels());
    const bool excused = limits.wary && channels_disagree() && in_force("the channels' say");
    const auto unclear = [](const Monitor& channel) {
      return channel.cusum().sum() >= -channel.cusum().threshold();
    };
    if (excused && joint().suspicion() > kHeldScoreShare && !any(unclear, channels()))
      at({}).distrust();
    at({}).update(frame,
                  {.allowed = !was_alarmed && !channel_in_doubt,
                   .longest_delay = kInfinity,
                   .excused = excused},
                  clock);
  }
  const Monitor* raised = conclude();
  if (raised == nullptr || was_alarmed) return false;
  const bool changed = raised->mode() == Mode::changed && raised->gain();
  attack_start_ = raised->trust().out_of_patience()
                      ? raised->evidence().patience().proved_at()
                      : clock.first_step_of(changed ? raised->gain()->usual_at()
                                                    : raised->cusum().rising_since());
  return true;
}

bool MonitorBank::channels_disagree() const {
  bool echoes = false;
  for (const Monitor& monitor : channels()) {
    const Cusum& test = monitor.cusum();
    const double unexplained = test.score() - monitor.evidence().latency().lead();
    if (!monitor.trust().runs_test() || unexplained > kDoubtShare * test.threshold()) return false;
    echoes |= test.sum() < -kRisingShare * test.threshold();
  }
  return echoes;
}

const Monitor* MonitorBank::conclude() noexcept {
  const Monitor* raised = joint().trust().alarmed() ? &joint() : nullptr;
  status_ = paused_ ? Status::unverified : joint().status();
  bool covered = true;
  for (Index i = 0; const Monitor& monitor : channels()) {
    const Status status = monitor.status();
    if (status == Status::alarm) raised = &monitor;
    if (status == Status::unverified && !monitor.absent()) status_ = Status::unverified;
    covered &= !required(i++) || status == Status::watching;
  }
  if (status_ == Status::watching && !covered) status_ = Status::partial;
  if (raised == nullptr) return nullptr;
  status_ = Status::alarm;
  rank_suspects();
  return raised;
}

void MonitorBank::rank_suspects() noexcept {
  const auto monitor = [this](std::size_t output) -> const Monitor& {
    return of(static_cast<Index>(output));
  };
  // How near a channel is to an alarm like the one that was raised, from 0 to 1 or more.
  const auto nearness = [for_want_of_proof = out_of_patience()](const Monitor& channel) {
    if (channel.mode() == Mode::changed) return 1.0;
    const bool by_patience = for_want_of_proof || channel.trust().out_of_patience();
    return by_patience ? channel.evidence().patience_used() : channel.suspicion();
  };
  // The channels that have alarmed keep their order. The others follow, the nearest first.
  auto rest = suspects_.begin();
  const auto listed = rest + static_cast<std::ptrdiff_t>(suspect_count_);
  while (rest != listed && monitor(*rest).trust().alarmed()) ++rest;
  std::sort(rest, suspects_.end(), [&](std::size_t a, std::size_t b) {
    return std::pair(nearness(monitor(a)), b) > std::pair(nearness(monitor(b)), a);
  });
  while (rest != suspects_.end() && nearness(monitor(*rest)) >= kSuspectShare) ++rest;
  // If the joint test came first, the likeliest is named all the same.
  if (rest == suspects_.begin() && nearness(monitor(*rest)) > 0.0) ++rest;
  suspect_count_ = static_cast<std::size_t>(rest - suspects_.begin());
}

void MonitorBank::acknowledge(const FrameClock& clock) noexcept {
  if (status_ != Status::alarm && status_ != Status::unverified) return;
  // An attack that the joint test has found may include sensors whose own tests are slower.
  const bool broad = alarmed() && joint().suspicion() >= kSuspectShare;
  const bool changed = alarmed() && any_in(Mode::changed);
  for (Monitor& monitor : monitors_) {
    if (changed && monitor.gain()) monitor.gain()->accept_change();
    const bool suspect = &monitor == &joint() || monitor.suspicion() >= kSuspectShare;
    const bool showed_echo = monitor.cusum().sum() <= -kSuspectShare * monitor.cusum().threshold();
    if (alarmed() || monitor.evidence().late()) monitor.acknowledge(alarmed() && suspect);
    if (broad && !showed_echo) monitor.doubt(clock.frame() + 1);
  }
  if (alarmed()) restart_patience();
  suspect_count_ = 0;
  status_ = Status::unverified;
}

void MonitorBank::put_on_probation() noexcept {
  for (Monitor& monitor : monitors_) monitor.acknowledge(true);
  conclude();
}

void MonitorBank::follow(const Sizes& sizes) noexcept {
  paused_ = sizes.all_off && sizes.some_off == Reason::paused;
  for (Monitor& monitor : monitors_) monitor.follow(sizes);
  conclude();
}

void MonitorBank::follow_stalls(const Sensors& sensors) noexcept {
  for (Monitor& monitor : monitors_) monitor.follow_stalls(sensors);
  if (!alarmed()) conclude();
}

bool MonitorBank::calm() const {
  return !alarmed() && every([](const Monitor& monitor) {
    return !monitor.has_model() ||
           (monitor.mode() == Mode::testing && monitor.suspicion() < kSuspectShare &&
            (!monitor.evidence().overdue() || monitor.absent()));
  });
}

void MonitorBank::drop_models() noexcept {
  for (Monitor& monitor : monitors_) monitor.drop_models();
  conclude();
}

void MonitorBank::forget_new_echoes(const MonitorBank& outgoing) noexcept {
  for (std::size_t i = 0; i < monitors_.size(); ++i) {
    if (!outgoing.monitors_[i].had_echo()) monitors_[i].forget_echo();
  }
  conclude();
}

void MonitorBank::take_proofs(const MonitorBank& outgoing, const FrameClock& clock) noexcept {
  for (std::size_t i = 0; i < monitors_.size(); ++i) {
    const auto start = outgoing.monitors_[i].new_proof();
    if (start) monitors_[i].evidence().patience().note_proof(*start, clock);
  }
}

Verdict MonitorBank::verdict() const {
  Verdict verdict;
  for (const Monitor& monitor : monitors_) {
    if (!monitor.has_model()) continue;
    verdict.model_replaced |= monitor.just_replaced();
    verdict.model_cleared |= monitor.just_cleared();
    if (&monitor != &joint() && monitor.absent()) {
      verdict.gone += monitor.gone() ? 1 : 0;
    } else if (monitor.relearning()) {
      ++verdict.relearning;
    } else if (monitor.evidence().overdue() || monitor.silent()) {
      ++verdict.overdue;
      verdict.late += monitor.evidence().late() ? 1 : 0;
    }
  }
  return verdict;
}

bool MonitorBank::vouches() const {
  return every([this](const Monitor& monitor) {
    return !monitor.trust().settled() || monitor.vouches() ||
           (&monitor != &joint() && monitor.gone());
  });
}

void MonitorBank::rows_admitted(double keep, bool provisional) noexcept {
  for (Monitor& monitor : monitors_) {
    // Provisional rows start afresh for the candidates. A trusted model's gain does not.
    monitor.rows_admitted(provisional && !monitor.has_candidate() ? 1.0 : keep);
  }
}

double MonitorBank::rows_needed() const {
  double needed = 0.0;
  for (const Monitor& monitor : monitors_) {
    if (!monitor.trust().settled()) continue;
    const ArxModel& model = monitor.trusted().model();
    const auto weights = static_cast<double>(model.offset.size() * shape_.inputs * model.lags);
    const double share = &monitor == &joint() ? kEstimationShare : kChannelEstimationShare;
    needed = std::max(needed, weights / (share * model.echo_energy));
  }
  return needed;
}

double MonitorBank::score() const {
  double score = joint().cusum().score();
  for (const Monitor& monitor : channels()) {
    score = std::max(score, monitor.suspicion() * joint().cusum().threshold());
  }
  return score;
}

Reason MonitorBank::reason(const Frame& frame) const {
  if (out_of_patience()) return Reason::no_proof;
  if (any_in(Mode::changed)) return Reason::echo_changed;
  if (alarmed()) {
    const bool frozen =
        suspect_count_ > 0 && reason(static_cast<Index>(suspects_[0]), frame) == Reason::frozen;
    return frozen ? Reason::frozen : Reason::echo_lost;
  }
  if (paused_) return Reason::paused;
  for (Index i = 0; status_ == Status::partial && i < shape_.outputs; ++i) {
    if (required(i) && of(i).status() != Status::watching) return reason(i, frame);
  }
  Reason found = joint().reason(frame).value_or(Reason::too_few_readings);
  for (const Monitor& monitor : channels()) {
    if (found != Reason::none) break;
    if (monitor.status() == Status::unverified && !monitor.absent())
      found = monitor.reason(frame).value_or(found);
  }
  return found;
}

Reason MonitorBank::reason(Index output, const Frame& frame) const {
  if (const auto own = of(output).reason(frame)) return *own;
  // No channel is fitted before the joint model is trusted.
  if (joint().has_model()) return Reason::too_few_readings;
  return joint().reason(frame).value_or(Reason::too_few_readings);
}

Guard::Channel MonitorBank::report(Index output, const FrameClock& clock) const {
  const Monitor& monitor = of(output);
  const auto start = monitor.trusted().proof_start();
  return {.status = monitor.status(),
          .expected_delay = clock.steps_to_verdict(monitor.expected_delay()),
          .proof_age =
              start ? static_cast<double>(clock.steps() - clock.first_step_of(*start)) : kInfinity,
          .blind_limit = clock.limit_in_steps(monitor.blind_limit())};
}

bool MonitorBank::all_echoes_found() const {
  return joint().has_model() && every([](const Monitor& monitor) {
           return monitor.has_model() || !monitor.had_echo() || monitor.absent();
         });
}

Index MonitorBank::longest_dead_time(Index output, Index hold) const {
  const double steps =
      (of(output).had_echo() ? of(output) : joint()).longest_dead_time().value_or(kInfinity);
  return static_cast<Index>(
      std::min(steps / static_cast<double>(hold), static_cast<double>(shape_.reach)));
}

void MonitorBank::resume(const WatermarkSpectrum& spectrum, const FrameClock& clock) {
  EqualizerDesign joint_design(shape_);
  EqualizerDesign channel_design(shape_.one_channel());
  for (Monitor& monitor : monitors_) {
    monitor.resume(&monitor == &joint() ? joint_design : channel_design, spectrum,
                   clock.frame() + 1);
  }
  conclude();
}

}  // namespace physmark::detail
