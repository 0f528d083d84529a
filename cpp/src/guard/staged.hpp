#pragma once

namespace physmark::detail {

/// Sums over frames that the guard learns from only once the readings have been shown to be live.
///
/// New frames go into `fresh`. A cut makes them `waiting`, and proof of life from after the cut
/// admits them to `verified`. `Sums` needs three methods:
///
///     clear()               makes it empty
///     take(other)           replaces it with `other`, which becomes empty
///     absorb(other, keep)   this = keep·this + other, and `other` becomes empty
template <class Sums>
struct Staged {
  /// Only while nothing waits.
  void cut() noexcept { waiting.take(fresh); }
  /// `keep` is the factor that the older frames fade by.
  void admit(double keep) noexcept { verified.absorb(waiting, keep); }
  void discard_unverified() noexcept {
    fresh.clear();
    waiting.clear();
  }

  Sums fresh;
  Sums waiting;
  Sums verified;
};

}  // namespace physmark::detail
