// Answer one call without Python, so that the tests can run the kernels under sanitizers:
//
//     replay KERNEL < buffers > outputs
//
// A buffer is a line, "in|out NAME int|float" and its shape, and then for an input its bytes.
#include <iostream>
#include <list>

#include "kernels.h"

int main(int count, char** arguments) {
  if (count != 2) return 2;
  sweep::cpu::Call call;
  std::list<std::vector<double>> memory;  // Each of its exact size, so that an overread is caught.
  sweep::cpu::Buffer buffer;
  for (std::string side, type; std::cin >> side >> buffer.name >> type;) {
    std::int64_t size = 1;
    for (std::int64_t& length : buffer.shape) std::cin >> length, size *= length;
    std::cin.get();
    buffer.is_integer = type == "int";
    buffer.data = memory.emplace_back(size, sweep::kNan).data();
    if (side == "in") std::cin.read(static_cast<char*>(buffer.data), 8 * size);
    (side == "in" ? call.inputs : call.outputs).push_back(buffer);
  }
  sweep::cpu::answer(arguments[1], call);
  for (const auto& output : call.outputs) {
    std::cout.write(static_cast<char*>(output.data), 8 * call.output(output.name).size());
  }
}
