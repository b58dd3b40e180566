// Answer one request without Python, so that the tests can run the kernels under sanitizers:
//
//     replay KERNEL ANSWER_SIZE < request > answer
#include <cstdio>
#include <string>
#include <vector>

#include "kernels.h"

int main(int count, char** arguments) {
  if (count != 3) return 2;
  std::vector<double> input, output(std::stoll(arguments[2]), sweep::kNan);
  for (double number; std::fread(&number, sizeof number, 1, stdin) == 1;) input.push_back(number);
  input.shrink_to_fit();  // Then a read past its end is caught.
  sweep::answer(arguments[1], {input.data(), std::int64_t(input.size()), output.data(),
                               std::int64_t(output.size())});
  return std::fwrite(output.data(), sizeof(double), output.size(), stdout) != output.size();
}
