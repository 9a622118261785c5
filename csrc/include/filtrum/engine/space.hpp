// Where a state, or a reading, lives. Filters reach it only through the members of a space.
//
// A state has `size()` entries, and an error in it has `errors()`, as its covariance does. `plus`
// moves a state by an error, `minus` gives the error between two, and `mean` averages many. A space
// is flat if the entries of a state can serve as its errors. One that is not, such as that of unit
// quaternions, is another class with these members.
#pragma once

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

/// The same direction in [-pi, pi]. An angle that is there already is not rounded.
template <class R>
FILTRUM_INLINE R wrap_angle(R angle) {
  const R rounder = by_precision<R>(kRounder, 0x1.8p23);
  const R turns = ((angle * (0.5 / kPi)) + rounder) - rounder;
  return select(abs1(angle) <= R(kPi), angle, angle - (turns * (2 * kPi)));
}

/// Makes a function of an index pass for an array.
template <class Entry>
struct Entries {
  Entry entry;
  FILTRUM_INLINE auto operator[](Index i) const { return entry(i); }
};
template <class Entry>
Entries(Entry) -> Entries<Entry>;

/// Plain numbers, and angles in radians.
class Space {
 public:
  /// A null `is_angle` marks none. It must outlive this.
  explicit Space(Index size, const bool* is_angle = nullptr) : size_(size), is_angle_(is_angle) {}

  static constexpr bool is_flat() { return true; }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index errors() const { return size_; }

  /// Whether any error has a limit.
  [[nodiscard]] bool is_bounded() const { return is_angle_ != nullptr; }
  /// The largest error `k` that `minus` can give back.
  [[nodiscard]] double reach(Index k) const { return wraps(k) ? kPi : kInfinity; }

  /// Entry `i` of the state `x`, moved by the error `step`.
  template <class State, class Step>
  [[nodiscard]] FILTRUM_INLINE auto plus(const State& x, const Step& step, Index i) const {
    return wrapped(x[i] + step[i], i);
  }

  /// Entry `k` of the error that takes `from` to `to`.
  template <class To, class From>
  [[nodiscard]] FILTRUM_INLINE auto minus(const To& to, const From& from, Index k) const {
    return wrapped(to[k] - from[k], k);
  }

  /// `average(f)` is the weighted mean of `f(state)` over a sample. That of an angle is taken about
  /// the direction of its resultant.
  template <class Average>
  FILTRUM_INLINE void mean(Average average, double* out) const {
    for (Index i = 0; i < size_; ++i) {
      if (!wraps(i)) {
        out[i] = average([i](const auto& x) FILTRUM_LAMBDA { return x[i]; });
        continue;
      }
      const double centre = std::atan2(average([i](const auto& x) { return sine(x[i]); }),
                                       average([i](const auto& x) { return cosine(x[i]); }));
      out[i] =
          wrap_angle(centre + average([=](const auto& x) { return wrap_angle(x[i] - centre); }));
    }
  }

  /// Takes a state that came from outside the space to its usual form.
  template <class S>
  FILTRUM_INLINE void normalise(S* x) const {
    for (Index i = 0; is_angle_ && i < size_; ++i) x[i] = wrapped(x[i], i);
  }

 private:
  [[nodiscard]] bool wraps(Index i) const { return is_angle_ && is_angle_[i]; }

  template <class S>
  [[nodiscard]] FILTRUM_INLINE S wrapped(S value, Index i) const {
    if constexpr (!kIsComplex<S>) {
      if (wraps(i)) return wrap_angle(value);
    }
    return value;
  }

  Index size_;
  const bool* is_angle_;
};

/// The linear equations work on the first `errors()` numbers of a mean. In a flat space those are
/// the state. In any other they are an error from the state, which follows them.
template <class StateSpace>
Index mean_size(const StateSpace& space) {
  return space.size() + (space.is_flat() ? 0 : space.errors());
}

template <class StateSpace, class S>
FILTRUM_INLINE S* state_in(const StateSpace& space, S* mean) {
  return space.is_flat() ? mean : mean + space.errors();
}

/// Completes a `mean` that the linear equations have made of the mean `before`.
template <class StateSpace, class S>
FILTRUM_INLINE void follow_error(const StateSpace& space, const S* before, S* mean) {
  for (Index i = 0; !space.is_flat() && i < space.size(); ++i) {
    state_in(space, mean)[i] = space.plus(state_in(space, before), mean, i);
  }
}

/// Leaves a mean's state in its usual form, with no error beside it.
template <class StateSpace, class S>
FILTRUM_INLINE void recentre(const StateSpace& space, S* mean) {
  for (Index k = 0; !space.is_flat() && k < space.errors(); ++k) mean[k] = S(0.0);
  space.normalise(state_in(space, mean));
}

}  // namespace filtrum::detail
