// The numbers that the solvers are written in.
//
// A `Real` is one double for each station that is solved at once: a vector register on a CPU, and a
// plain double on a GPU. Comparing two gives a `Mask`. The processor's own header comes first, and
// defines `where`, `min`, `max` and `abs` for them. A `Number` is a `Real`, or a `Dual` of it.
#pragma once

namespace sweep {

// Arithmetic below this has lost digits to underflow.
constexpr double kTiny = 1e-290;
// Past this, entries are scaled back to about 1. One step multiplies them by far less than the
// 1e288 that is left.
constexpr double kLarge = 1e20;

// `x` for every station. Unlike adding zero, subtracting it compiles to nothing.
template <class Real>
Real all_of(double x) {
  return x - Real{};
}

// A value with its derivatives in `Tangents` directions: forward-mode differentiation.
template <class Real, int Tangents>
struct Dual {
  static constexpr int kTangents = Tangents;
  Real value, slope[Tangents];

  Dual() = default;
  Dual(Real constant) : value(constant), slope{} {}

  template <class Slope>
  static Dual of(Real value, Slope slope) {
    Dual result;
    result.value = value;
    UNROLLED (k, Tangents) result.slope[k] = slope(k);
    return result;
  }

  friend Dual operator+(const Dual& a, const Dual& b) {
    return of(a.value + b.value, [&](int k) { return a.slope[k] + b.slope[k]; });
  }
  friend Dual operator-(const Dual& a, const Dual& b) {
    return of(a.value - b.value, [&](int k) { return a.slope[k] - b.slope[k]; });
  }
  friend Dual operator*(const Dual& a, Real b) {
    return of(a.value * b, [&](int k) { return a.slope[k] * b; });
  }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return of(a.value * b.value,
              [&](int k) { return a.slope[k] * b.value + a.value * b.slope[k]; });
  }
  friend Dual& operator+=(Dual& a, const Dual& b) { return a = a + b; }

  template <class Mask>
  friend Dual where(Mask mask, const Dual& yes, const Dual& no) {
    return of(sweep::where(mask, yes.value, no.value),
              [&](int k) { return sweep::where(mask, yes.slope[k], no.slope[k]); });
  }
};

template <class Real>
Real value(Real x) {
  return x;
}
template <class Real, int Tangents>
Real value(const Dual<Real, Tangents>& x) {
  return x.value;
}

template <class Number>
using RealOf = decltype(value(Number{}));
template <class Number>
using MaskOf = decltype(RealOf<Number>{} < RealOf<Number>{});
template <class Number>
constexpr bool kHasSlopes = sizeof(Number) > sizeof(RealOf<Number>);

template <class Real>
Real reciprocal(Real x) {
  return 1 / x;
}
template <class Real, int Tangents>
Dual<Real, Tangents> reciprocal(const Dual<Real, Tangents>& x) {
  const Real inverse = 1 / x.value;
  return x.of(inverse, [&](int k) { return -(x.slope[k] * inverse) * inverse; });
}

// sum += a·b, in an order that the compiler turns into fused multiply-adds alone.
template <class Real>
void add_product(Real& sum, Real a, Real b) {
  sum += a * b;
}
template <class Real, int Tangents>
void add_product(Dual<Real, Tangents>& sum, const Dual<Real, Tangents>& a,
                 const Dual<Real, Tangents>& b) {
  sum.value += a.value * b.value;
  UNROLLED (k, Tangents) {
    sum.slope[k] += a.slope[k] * b.value;
    sum.slope[k] += a.value * b.slope[k];
  }
}

// A few numbers that can be passed around as one.
template <class Number, int Count>
struct Several {
  Number at[Count];
  Number& operator[](int k) { return at[k]; }
  const Number& operator[](int k) const { return at[k]; }
};

}  // namespace sweep
