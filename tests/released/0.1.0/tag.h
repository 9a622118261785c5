/* UnscentedKalmanFilter, exported by filtrum.
 * In C++, use tag::Filter. For the C functions, define TAG_IMPLEMENTATION before
 * including this in one C++ file. */
#ifndef FILTRUM_EXPORTED_tag
#define FILTRUM_EXPORTED_tag

#ifdef __cplusplus
extern "C" {
#endif

enum { tag_states = 4, tag_readings = 1, tag_inputs = 0, tag_aux = 2 };
typedef struct tag_filter tag_filter;

/* An int that is returned is a filtrum::Status. Unless it is 0, nothing changed. */
tag_filter* tag_create(void);
void tag_destroy(tag_filter* filter);
int tag_reset(tag_filter* filter);
int tag_predict(tag_filter* filter, double dt);
int tag_update(tag_filter* filter, const double* z, const double* aux);
int tag_step(tag_filter* filter, const double* z, double dt, const double* aux);
int tag_set_state(tag_filter* filter, const double* x, const double* P);
void tag_mean(const tag_filter* filter, double* x);
void tag_cov(const tag_filter* filter, double* P);
double tag_loglik(const tag_filter* filter);
const char* tag_describe(int status);

#ifdef __cplusplus
}
#endif

#ifdef __cplusplus
#include <filtrum/nonlinear.hpp>

namespace tag {

class Filter : public filtrum::UnscentedKalmanFilter<4, 1, double> {
 public:
  using Base = filtrum::UnscentedKalmanFilter<4, 1, double>;
  using Real = double;
  using State = filtrum::Vector<4, Real>;
  using Reading = filtrum::Values<1, Real>;
  using Aux = filtrum::Values<2, Real>;
  static constexpr double kUsualDt = 1.0;

  Filter() : Base(make_tuning(), make_options(), {1.0, 2.0, 0.0}) {}

  /// For further sensors: base().update(z, h, R).
  Base& base() { return *this; }
  using Base::reset;

  filtrum::Status predict(double dt) {
    if (!(dt >= 0 && std::isfinite(dt))) return filtrum::Status::kBadArgument;
    const auto motion = [&](const State& at) { return f(at, Real(dt)); };
    const auto found = Base::predict(motion, process_noise(x(), Real(dt)));
    if (found == filtrum::Status::kOk) {
      time_ += dt;
      dt_ = dt;
    }
    return found;
  }

  filtrum::Status update(const Reading& z, const Aux& aux) {
    return Base::update(z, [&](const State& at) { return h(at, aux); });
  }

  filtrum::Status step(const Reading& z, double dt, const Aux& aux) {
    const auto sensor = [&](const State& at) { return h(at, aux); };
    if (!(dt >= 0 && std::isfinite(dt))) return filtrum::Status::kBadArgument;
    const auto motion = [&](const State& at) { return f(at, Real(dt)); };
    const auto found = Base::step(z, motion, process_noise(x(), Real(dt)), sensor);
    if (found == filtrum::Status::kOk) {
      time_ += dt;
      dt_ = dt;
    }
    return found;
  }

  filtrum::Status reset() {
    time_ = dt_ = 0;
    return Base::reset();
  }

  static filtrum::Tuning<4, 1, double> make_tuning() {
    filtrum::Tuning<4, 1, double> tuning;
    tuning.x0 << 1.0, 1.0, 1.0, 1.0;
    tuning.P0 << 1.0, 0.0, 0.0, 0.0,
                 0.0, 1.0, 0.0, 0.0,
                 0.0, 0.0, 1.0, 0.0,
                 0.0, 0.0, 0.0, 1.0;
    tuning.R << 0.04;
    return tuning;
  }

  static filtrum::Options make_options() {
    filtrum::Options options;
    options.gate = 0.99;
    return options;
  }

  static filtrum::Line<4, 4, Real> f(const State& x, Real dt) {
    const Real v0 = x[2] * dt;
    const Real v1 = x[3] * dt;
    const Real v2 = x[0] + v0;
    const Real v3 = x[1] + v1;
    filtrum::Line<4, 4, Real> y;
    y.value << v2, v3, x[2], x[3];
    y.slope << 1.0, 0.0, dt, 0.0,
               0.0, 1.0, 0.0, dt,
               0.0, 0.0, 1.0, 0.0,
               0.0, 0.0, 0.0, 1.0;
    return y;
  }

  static filtrum::Matrix<4, 4, Real> process_noise(const State& /*x*/, Real dt) {
    const Real v0 = dt * dt;
    const Real v1 = dt * 0.1;
    const Real v2 = v0 * 0.05;
    const Real v3 = dt * v0;
    const Real v4 = v3 * 0.03333333333333333;
    filtrum::Matrix<4, 4, Real> y;
    y << v4, 0.0, v2, 0.0,
         0.0, v4, 0.0, v2,
         v2, 0.0, v1, 0.0,
         0.0, v2, 0.0, v1;
    return y;
  }

  static filtrum::Vector<1, Real> h(const State& x, const Aux& aux) {
    const Real v0 = x[0] - aux[0];
    const Real v1 = x[1] - aux[1];
    const Real v2 = v0 * v0;
    const Real v3 = v1 * v1;
    const Real v4 = v2 + v3;
    const Real v5 = std::sqrt(v4);
    filtrum::Vector<1, Real> y;
    y << v5;
    return y;
  }

 private:
  double time_ = 0.0;
  double dt_ = 0.0;
};

}  // namespace tag

#ifdef TAG_IMPLEMENTATION
struct tag_filter : tag::Filter {};

tag_filter* tag_create(void) {
  return new (std::nothrow) tag_filter;
}
void tag_destroy(tag_filter* filter) {
  delete filter;
}
int tag_reset(tag_filter* filter) {
  return static_cast<int>(filter->reset());
}
int tag_predict(tag_filter* filter, double dt) {
  return static_cast<int>(filter->predict(dt));
}
int tag_update(tag_filter* filter, const double* z, const double* aux) {
  return static_cast<int>(filter->update(tag::Filter::Reading::Map(z), tag::Filter::Aux::Map(aux)));
}
int tag_step(tag_filter* filter, const double* z, double dt, const double* aux) {
  return static_cast<int>(filter->step(tag::Filter::Reading::Map(z), dt, tag::Filter::Aux::Map(aux)));
}
int tag_set_state(tag_filter* filter, const double* x, const double* P) {
  const auto status = filter->reset(tag::Filter::State::Map(x), filtrum::Matrix<4, 4, double>::Map(P));
  return static_cast<int>(status);
}
void tag_mean(const tag_filter* filter, double* x) {
  tag::Filter::State::Map(x) = filter->x();
}
void tag_cov(const tag_filter* filter, double* P) {
  filtrum::Matrix<4, 4, double>::Map(P) = filter->P();
}
double tag_loglik(const tag_filter* filter) {
  return filter->loglik();
}
const char* tag_describe(int status) {
  return filtrum::describe(static_cast<filtrum::Status>(status));
}
#endif
#endif
#endif
