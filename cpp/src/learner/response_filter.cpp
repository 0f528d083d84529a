#include "learner/response_filter.hpp"

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// The square of a larger prediction would overflow in the noise covariance.
constexpr double kLargestPrediction = 1e150;

}  // namespace

ResponseFilter::ResponseFilter(Index n_outputs, Index order)
    : real_(n_outputs, order),
      imag_(n_outputs, order),
      drive_(n_outputs, order),
      prediction_(n_outputs, 1) {}

void ResponseFilter::advance(const ModalModel& model, const Vector& watermark) noexcept {
  multiply(model.stacked(), Weights::column(watermark.data()),
           drive_.out().joined(model.order(), 1));
  advance(model, drive_.in());
}

void ResponseFilter::advance(const ModalModel& model, const ConstColumns& drive) noexcept {
  Lane magnitude;
  for (Index row = 0; row < real_.stride(); row += Lane::kWidth) {
    Lane total;
    for (Index i = 0; i < model.order(); ++i) {
      const ModalModel::Blend blend = model.blend(i);
      const ComplexLane own = ComplexLane::all(blend.own);
      const ComplexLane mate = ComplexLane::all(blend.mate);
      const Lane own_drive = Lane::load(drive.column(i) + row);
      const Lane mate_drive = Lane::load(drive.column(model.poles().partner(i)) + row);
      const ComplexLane input{multiply_add(own.real, own_drive, mate.real * mate_drive),
                              multiply_add(own.imag, own_drive, mate.imag * mate_drive)};
      double* real = real_.column(i) + row;
      double* imag = imag_.column(i) + row;
      const ComplexLane state = multiply_add(ComplexLane::all(model.poles()[i]),
                                             {Lane::load(real), Lane::load(imag)}, input);
      state.real.store(real);
      state.imag.store(imag);
      total = total + state.real;
    }
    total.store(prediction_.column(0) + row);
    magnitude = magnitude + total.abs();
  }
  if (!(magnitude.sum() < kLargestPrediction)) forget();
}

void ResponseFilter::forget() noexcept {
  real_.set_zero();
  imag_.set_zero();
  prediction_.set_zero();
}

}  // namespace physmark::detail
