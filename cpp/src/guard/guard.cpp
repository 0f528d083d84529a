#include "physmark/guard.hpp"

#include <utility>

#include "common/checkpoint.hpp"
#include "guard/engine.hpp"

namespace physmark {

using detail::Bulletin, detail::GuardEngine, detail::Index, detail::kInfinity, detail::kUnknown;

Guard::Guard(const GuardOptions& options) : engine_(std::make_unique<GuardEngine>(options)) {}
Guard::Guard(std::unique_ptr<GuardEngine> engine) : engine_(std::move(engine)) {}
Guard::Guard(const Guard& other) : engine_(std::make_unique<GuardEngine>(*other.engine_)) {}
Guard::Guard(Guard&& other) noexcept = default;
Guard& Guard::operator=(const Guard& other) { return *this = Guard(other); }
Guard& Guard::operator=(Guard&& other) noexcept = default;
Guard::~Guard() = default;

std::span<const double> Guard::step(std::span<const double> y,
                                    const LoopSignals& signals) noexcept {
  return engine_->step(y, signals);
}

void Guard::observe(std::span<const double> y, std::span<const double> watermark,
                    const LoopSignals& signals) noexcept {
  engine_->observe(y, watermark, signals);
}

void Guard::pause(std::optional<std::size_t> input) noexcept { engine_->set_paused(input, true); }
void Guard::resume(std::optional<std::size_t> input) noexcept { engine_->set_paused(input, false); }
bool Guard::paused(std::size_t input) const noexcept {
  return input < n_inputs() && engine_->sizer().paused(static_cast<Index>(input));
}

void Guard::set_amplitude(std::span<const double> amplitude) { engine_->set_amplitude(amplitude); }
std::span<const double> Guard::amplitude() const noexcept {
  return {engine_->amplitude().data(), n_inputs()};
}

void Guard::acknowledge() noexcept { engine_->acknowledge(); }

Status Guard::status() const noexcept { return engine_->status(); }
Reason Guard::reason() const noexcept { return engine_->reason(); }
bool Guard::alarm() const noexcept { return status() == Status::alarm; }
double Guard::score() const noexcept { return engine_->score(); }
double Guard::threshold() const noexcept { return engine_->threshold(); }
double Guard::expected_delay() const noexcept { return engine_->expected_delay(); }
double Guard::false_alarm_period() const noexcept { return engine_->false_alarm_period(); }
double Guard::target_delay(std::size_t output) const noexcept {
  return output < n_outputs() ? engine_->target_delay(static_cast<Index>(output)) : kInfinity;
}
std::optional<std::uint64_t> Guard::attack_start() const noexcept {
  return engine_->attack_start();
}
double Guard::blind_limit() const noexcept { return engine_->blind_limit(); }

Guard::Channel Guard::channel(std::size_t output) const noexcept {
  if (output < n_outputs()) return engine_->channel(static_cast<Index>(output));
  return {Status::learning, kInfinity, kInfinity, kInfinity};
}
bool Guard::uncovered(std::size_t output) const noexcept {
  return output < n_outputs() && engine_->uncovered(static_cast<Index>(output));
}
Reason Guard::channel_reason(std::size_t output) const noexcept {
  return output < n_outputs() ? engine_->reason(static_cast<Index>(output)) : Reason::missing;
}
double Guard::echo_ratio(std::size_t output) const noexcept {
  return output < n_outputs() ? engine_->echo_ratio(static_cast<Index>(output)) : 0.0;
}
double Guard::gain(std::size_t output) const noexcept {
  return output < n_outputs() ? engine_->gain(static_cast<Index>(output)) : kUnknown;
}
double Guard::amplitude_needed(std::size_t output) const noexcept {
  return output < n_outputs() ? engine_->amplitude_needed(static_cast<Index>(output)) : kUnknown;
}
std::span<const std::size_t> Guard::suspect_channels() const noexcept {
  return engine_->suspect_channels();
}

double Guard::watermark_rms(std::size_t input) const noexcept {
  if (input >= n_inputs()) return 0.0;
  return engine_->published().shown(Bulletin::rms, static_cast<Index>(input));
}
double Guard::watermark_travel(std::size_t input) const noexcept {
  if (input >= n_inputs()) return 0.0;
  return engine_->published().shown(Bulletin::travel, static_cast<Index>(input));
}

std::size_t Guard::hold() const noexcept { return static_cast<std::size_t>(engine_->hold()); }
std::uint64_t Guard::steps() const noexcept { return static_cast<std::uint64_t>(engine_->steps()); }
std::uint64_t Guard::skipped() const noexcept {
  return static_cast<std::uint64_t>(engine_->skipped());
}

bool Guard::channel_dead(std::size_t output) const noexcept {
  return output < n_outputs() && engine_->sensors().dead(static_cast<Index>(output));
}

std::size_t Guard::n_outputs() const noexcept {
  return static_cast<std::size_t>(engine_->n_outputs());
}
std::size_t Guard::n_inputs() const noexcept {
  return static_cast<std::size_t>(engine_->n_inputs());
}
std::size_t Guard::n_setpoints() const noexcept {
  return static_cast<std::size_t>(engine_->n_setpoints());
}
std::size_t Guard::checkpoint_size() const { return detail::checkpoint_size_of(*engine_); }

std::size_t Guard::save_to(std::span<std::byte> buffer) const {
  return detail::write_checkpoint(*engine_, buffer);
}

Guard Guard::load_from(std::span<const std::byte> buffer) {
  return Guard(detail::engine_from<GuardEngine>(detail::leading_checkpoint(buffer)));
}

}  // namespace physmark
