// A call's table of stations: an array for each of `Station`'s parameters, under its name.
#pragma once

#include "call.h"
#include "station.h"

namespace sweep::cpu {

class Stations {
 public:
  explicit Stations(const Call& call) {
    const auto take = [&](std::string name, double) {
      const std::string direction = "d_ln_" + name;
      columns_.push_back({call.input(name), {}});
      if (call.has(direction)) columns_.back().directions = call.input(direction);
      tangents_ = std::max(tangents_, columns_.back().directions.shape[0]);
    };
    Station<double>().visit(take, take);
  }

  // In how many directions derivatives are wanted.
  std::int64_t tangents() const { return tangents_; }

  Station<double> one(std::int64_t row) const {
    Station<double> station;
    auto column = columns_.begin();
    const auto read = [&](const char*, double& x) { x = column++->values(row); };
    station.visit(read, read);
    return station;
  }

  // The station `row_of(lane)` in each lane. A `Dual` takes the directions from `first_tangent` on.
  template <class Number, class Rows>
  Station<Number> tile(Rows row_of, std::int64_t first_tangent = 0) const {
    Station<Number> station;
    auto column = columns_.begin();
    const auto count = [&](const char*, Lanes& x) {
      x = gather([&](int lane) { return column->values(row_of(lane)); });
      ++column;
    };
    const auto rate = [&](const char* name, Number& x) {
      const Array<const double>& directions = column->directions;
      Lanes plain;
      count(name, plain);
      x = plain;
      if constexpr (kHasSlopes<Number>) {
        for (int k = 0; k < Number::kTangents && first_tangent + k < directions.shape[0]; ++k) {
          x.slope[k] = plain * directions(first_tangent + k);
        }
      }
    };
    station.visit(rate, count);
    return station;
  }

 private:
  struct Column {
    Array<const double> values, directions;
  };
  std::vector<Column> columns_;
  std::int64_t tangents_ = 0;
};

}  // namespace sweep::cpu
