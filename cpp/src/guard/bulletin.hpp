#pragma once

#include <cmath>
#include <cstdint>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/frame_clock.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The guard's figures in a form that may be shown to anybody.
///
/// Each of them depends a little on the latest signs. A forger who saw one move could learn a sign,
/// and add its echo to false readings. So they are noted at intervals, shown one interval later,
/// and rounded. An interval is the time after which no model bets on a sign any more.
class Bulletin {
 public:
  // The figures of the guard, of each sensor and of each input. Times are in steps.
  enum class OfGuard : std::uint8_t { threshold, expected_delay, blind_limit, count };
  enum class OfSensor : std::uint8_t {
    echo_ratio,
    expected_delay,
    proof_age,
    blind_limit,
    gain,
    amplitude_needed,
    count
  };
  enum class OfInput : std::uint8_t { rms, travel, count };

  /// All of them at one time.
  class Figures {
   public:
    explicit Figures(const Shape& shape)
        : inputs_from_(size<OfGuard>() + shape.outputs * size<OfSensor>()),
          values_(Vector::Zero(inputs_from_ + shape.inputs * size<OfInput>())) {}

    template <class Figure>
    void set(Figure figure, Index which, double value) noexcept {
      values_[place(figure, which)] = value < kLargestValue ? value : kLargestValue;  // NaN too
    }
    /// To two significant digits.
    template <class Figure>
    [[nodiscard]] double get(Figure figure, Index which = 0) const noexcept {
      const double value = values_[place(figure, which)];
      if (!(value < kLargestValue)) return kInfinity;
      if (!(value > 1.0 / kLargestValue)) return 0.0;
      // A whole power of ten is exact, and its inverse is not.
      const double exponent = std::floor(std::log10(value)) - 1.0;
      const double scale = std::pow(10.0, std::abs(exponent));
      return exponent < 0.0 ? std::round(value * scale) / scale : std::round(value / scale) * scale;
    }

   private:
    friend class Bulletin;

    template <class Figure>
    static constexpr Index size() {
      return static_cast<Index>(Figure::count);
    }
    static Index place(OfGuard figure, Index /*which*/) { return static_cast<Index>(figure); }
    static Index place(OfSensor figure, Index output) {
      return size<OfGuard>() + output * size<OfSensor>() + static_cast<Index>(figure);
    }
    [[nodiscard]] Index place(OfInput figure, Index input) const {
      return inputs_from_ + input * size<OfInput>() + static_cast<Index>(figure);
    }

    Index inputs_from_;
    Vector values_;
  };

  explicit Bulletin(const Shape& shape) : lags_(shape.lags), shown_(shape), noted_(shape) {}

  [[nodiscard]] bool due(const FrameClock& clock) const { return clock.steps() >= due_at_; }
  /// Shows the figures that were noted last, and returns those to be noted now.
  Figures& turn(const FrameClock& clock) noexcept {
    due_at_ = clock.steps() + Index{kMaxDeadTime} + (lags_ + 1) * clock.hold();
    shown_.values_ = noted_.values_;
    return noted_;
  }
  [[nodiscard]] const Figures& shown() const { return shown_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.due_at_, 0, 2 * (kLastStep - 1));
    archive.numbers(self.shown_.values_);
    archive.numbers(self.noted_.values_);
  }

 private:
  Index lags_;
  std::int64_t due_at_ = 0;  // a step
  Figures shown_;
  Figures noted_;
};

}  // namespace physmark::detail
