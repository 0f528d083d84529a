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
  const Index length = real_.stride();
  double* prediction = prediction_.column(0);
  for (Index i = 0; i < model.order(); ++i) {
    const ModalModel::Blend blend = model.blend(i);
    const ComplexLane own = ComplexLane::all(blend.own);
    const ComplexLane mate = ComplexLane::all(blend.mate);
    const ComplexLane pole = ComplexLane::all(model.poles()[i]);
    const double* own_drives = drive.column(i);
    const double* mate_drives = drive.column(model.poles().partner(i));
    double* real = real_.column(i);
    double* imag = imag_.column(i);
    for (Index row = 0; row < length; row += Lane::kWidth) {
      const Lane own_drive = Lane::load(own_drives + row);
      const Lane mate_drive = Lane::load(mate_drives + row);
      const ComplexLane input{multiply_add(own.real, own_drive, mate.real * mate_drive),
                              multiply_add(own.imag, own_drive, mate.imag * mate_drive)};
      const ComplexLane state =
          multiply_add(pole, {Lane::load(real + row), Lane::load(imag + row)}, input);
      state.real.store(real + row);
      state.imag.store(imag + row);
      (i == 0 ? state.real : state.real + Lane::load(prediction + row)).store(prediction + row);
    }
  }
  if (!(prediction_.absolute_sum() < kLargestPrediction)) forget();
}

void ResponseFilter::restart(const ModalModel& model, const Eigen::MatrixXcd& filtered) noexcept {
  real_.set_zero();
  imag_.set_zero();
  for (Index input = 0; input < filtered.cols(); ++input) {
    const ConstColumns coefficients =
        model.coefficients().in().slice(input * model.order(), model.order());
    for (Index i = 0; i < model.order(); ++i) {
      const ModalModel::Blend blend = model.blend(i);
      const std::complex<double> own = blend.own * filtered(i, input);
      const std::complex<double> mate = blend.mate * filtered(i, input);
      const double* own_column = coefficients.column(i);
      const double* mate_column = coefficients.column(model.poles().partner(i));
      for (Index row = 0; row < real_.rows(); ++row) {
        const std::complex<double> term = own * own_column[row] + mate * mate_column[row];
        real_(row, i) += term.real();
        imag_(row, i) += term.imag();
      }
    }
  }
}

void ResponseFilter::forget() noexcept {
  real_.set_zero();
  imag_.set_zero();
  prediction_.set_zero();
}

}  // namespace physmark::detail
