// Matrices that are spread over the lanes of a station, and how their entries travel between lanes.
//
// A station has Down × Across lanes. The entry (i, j) belongs to the lane in row i % Down and
// column j % Across, and is that lane's `tile[i / Down][j / Across]`. A vector over the phases has
// its entry i in every lane of row i % Down. Places beyond the last row or column hold zeros.
#pragma once

#include "warp.h"

namespace sweep::cuda {

template <int Size, int Down, int Across>
struct Tiles {
  static_assert(Down % Across == 0 && kWarp % (Down * Across) == 0);
  static constexpr int kSize = Size, kDown = Down, kAcross = Across, kLanes = Down * Across;
  static constexpr int kHeight = (Size + Down - 1) / Down;
  static constexpr int width(int columns) { return (columns + Across - 1) / Across; }
  static constexpr int kWidth = width(Size);

  // This lane's place among those of its station.
  static int lane_row() { return lane() / Across % Down; }
  static int lane_column() { return lane() % Across; }

  // What this lane's tile (a, b) is in the matrix.
  static int row(int a) { return a * Down + lane_row(); }
  static int column(int b) { return b * Across + lane_column(); }
  // The first halves are known when compiling, so only the last tiles are tested.
  static bool has_row(int a) { return (a + 1) * Down <= Size || row(a) < Size; }
  static bool has_column(int b, int columns) {
    return (b + 1) * Across <= columns || column(b) < columns;
  }
  static bool is_column(int b, int j) { return b == j / Across && lane_column() == j % Across; }

  // The x of the lane that holds row i, or column j, and is otherwise placed as this one.
  static double from_row(int i, double x) {
    return Down == 1 ? x : from_lane(lane() + (i % Down - lane_row()) * Across, x);
  }
  static double from_column(int j, double x) {
    return Across == 1 ? x : from_lane(lane() + j % Across - lane_column(), x);
  }

  template <class Join = Sum>
  static double over_rows(double x, Join join = {}) {
    return over_lanes<Down, Across>(x, join);
  }
  static double over_columns(double x) { return over_lanes<Across, 1>(x, Sum{}); }

  struct Column {
    Column() = default;
    explicit Column(const Tiles&) {}
    double& at(int a, int) { return tile[a]; }
    double at(int a, int) const { return tile[a]; }
    double tile[kHeight] = {};
  };

  // A vector over the phases that has its entry j in every lane of column j % Across.
  struct Row {
    double at(int, int b) const { return tile[b]; }
    double tile[kWidth] = {};
  };

  template <int Columns>
  struct Matrix {
    static constexpr int kColumns = Columns, kWidth = width(Columns);
    Matrix() = default;
    explicit Matrix(const Tiles&) {}
    double& at(int a, int b) { return tile[a][b]; }
    double at(int a, int b) const { return tile[a][b]; }
    double tile[kHeight][kWidth ? kWidth : 1] = {};
  };
  using Square = Matrix<Size>;

  template <int Columns>
  struct Table {
    explicit Table(const Tiles&, int = Columns) {}
    Square rates;
    Column exits;
    Matrix<Columns> rewards;
  };

  static Row across(const Column& x) {
    Row turned;
    UNROLLED (b, kWidth) turned.tile[b] = from_row(column(b), x.tile[b * Across / Down]);
    return turned;
  }

  static Column upright(const Row& x) {
    constexpr int kChoices = Down / Across;
    Column turned;
    UNROLLED (a, kHeight) {
      double wanted = 0;  // By this lane's row, from this lane's column.
      UNROLLED (choice, kChoices) {
        const int b = a * kChoices + choice;
        if (b < kWidth) wanted = where(lane_row() / Across == choice, x.tile[b], wanted);
      }
      turned.tile[a] = from_column(lane_row(), wanted);
    }
    return turned;
  }

  // Row i becomes what row i − 1 was, and the first becomes zero.
  template <int Columns>
  static void shift_down(Matrix<Columns>& m) {
    UNROLLED (step, kHeight) {
      const int a = kHeight - 1 - step;
      UNROLLED (b, width(Columns)) {
        const double sent = lane_row() < Down - 1 ? m.tile[a][b] : a ? m.tile[a - 1][b] : 0;
        m.tile[a][b] = from_row(lane_row() + Down - 1, sent);
      }
    }
  }

  // Column j becomes what column j + 1 was, and the last becomes zero.
  static void shift_left(Square& m) {
    UNROLLED (a, kHeight) {
      UNROLLED (b, kWidth) {
        const double sent = lane_column() ? m.tile[a][b] : b + 1 < kWidth ? m.tile[a][b + 1] : 0;
        m.tile[a][b] = from_column(lane_column() + 1, sent);
      }
    }
  }
};

}  // namespace sweep::cuda
