// The files of a starter project in each language. `name` is the model's, and a C identifier.

interface Project {
  /** What builds and runs it. */
  readonly command: string;
  readonly files: Readonly<Record<string, string>>;
}

const script = (...lines: string[]): string =>
  ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"', ...lines, ""].join("\n");

const rust = (name: string): Project => ({
  command: "cargo run",
  files: {
    "Cargo.toml": `[package]
name = "${name}"
version = "0.1.0"
edition = "2021"
`,
    "build.rs": `use std::{env, process::Command};

fn main() {
    let out = env::var("OUT_DIR").unwrap();
    let status = Command::new("sh")
        .args(["compile-model.sh", "--emit", "lib", "-o"])
        .arg(format!("{out}/lib${name}.a"))
        .status()
        .expect("cannot start sh");
    assert!(status.success(), "the model did not compile");
    println!("cargo:rustc-link-search=native={out}");
    println!("cargo:rustc-link-lib=static=${name}");
    println!("cargo:rustc-link-lib=m");
    println!("cargo:rerun-if-changed=model.nnl");
    println!("cargo:rerun-if-changed=weights");
}
`,
    "src/main.rs": `use std::ffi::{c_int, c_void};

extern "C" {
    fn ${name}_infer(input: *const c_void, output: *mut c_void) -> c_int;
    fn ${name}_input_size() -> c_int;
    fn ${name}_output_size() -> c_int;
}

fn main() {
    let (inputs, outputs) = unsafe { (${name}_input_size(), ${name}_output_size()) };
    let input: Vec<f32> = (1..=inputs).map(|i| i as f32).collect();
    let mut output = vec![0f32; outputs as usize];
    let status = unsafe { ${name}_infer(input.as_ptr().cast(), output.as_mut_ptr().cast()) };
    assert_eq!(status, 0, "inference failed");
    let shown: Vec<String> = output.iter().map(|value| format!("{value:.4}")).collect();
    println!("output: {}", shown.join(" "));
}
`,
    ".gitignore": "/target\n",
  },
});

const go = (name: string): Project => ({
  command: "sh build.sh",
  files: {
    "go.mod": `module ${name}\n\ngo 1.18\n`,
    "build.sh": script(
      `sh compile-model.sh --emit lib -o build/lib${name}.a`,
      "# Go does not notice that a C library has changed.",
      "rm -f build/demo",
      "go build -o build/demo .",
      "build/demo",
    ),
    "main.go": `package main

// #cgo LDFLAGS: -Lbuild -l${name} -lm
// #include "build/${name}.h"
import "C"

import (
	"fmt"
	"log"
	"unsafe"
)

func main() {
	input := make([]float32, C.${name}_input_size())
	output := make([]float32, C.${name}_output_size())
	for i := range input {
		input[i] = float32(i + 1)
	}
	if C.${name}_infer(unsafe.Pointer(&input[0]), unsafe.Pointer(&output[0])) != 0 {
		log.Fatal("inference failed")
	}
	fmt.Print("output:")
	for _, value := range output {
		fmt.Printf(" %.4f", value)
	}
	fmt.Println()
}
`,
    ".gitignore": "/build\n",
  },
});

const cpp = (name: string): Project => ({
  command: "make run",
  files: {
    Makefile: `CXXFLAGS ?= -O2 -Wall
LIBRARY = build/lib${name}.a

all: demo

demo: main.cpp $(LIBRARY)
\t$(CXX) $(CXXFLAGS) -Ibuild -o $@ main.cpp $(LIBRARY) -lm

$(LIBRARY): model.nnl $(wildcard weights/*)
\tsh compile-model.sh --emit lib -o $@

run: demo
\t./demo

clean:
\trm -rf build demo

.PHONY: all run clean
`,
    "main.cpp": `#include <cstdio>
#include <numeric>
#include <vector>

#include "${name}.h"

int main() {
  std::vector<float> input(${name}_input_size());
  std::vector<float> output(${name}_output_size());
  std::iota(input.begin(), input.end(), 1.0f);
  if (${name}_infer(input.data(), output.data()) != 0) {
    std::fputs("inference failed\\n", stderr);
    return 1;
  }
  std::printf("output:");
  for (float value : output) std::printf(" %.4f", value);
  std::printf("\\n");
}
`,
    ".gitignore": "/build\n/demo\n",
  },
});

const python = (name: string): Project => ({
  command: "sh build.sh",
  files: {
    "build.sh": script(
      `sh compile-model.sh --emit shared -o build/lib${name}.so`,
      "python3 infer.py",
    ),
    "infer.py": `import ctypes
from pathlib import Path

library = ctypes.CDLL(str(Path(__file__).resolve().parent / "build" / "lib${name}.so"))
INPUT_SIZE = library.${name}_input_size()
OUTPUT_SIZE = library.${name}_output_size()


def infer(values):
    if len(values) != INPUT_SIZE:
        raise ValueError(f"expected {INPUT_SIZE} values, got {len(values)}")
    output = (ctypes.c_float * OUTPUT_SIZE)()
    if library.${name}_infer((ctypes.c_float * INPUT_SIZE)(*values), output) != 0:
        raise RuntimeError("inference failed")
    return list(output)


if __name__ == "__main__":
    print("output:", *(f"{value:.4f}" for value in infer(range(1, INPUT_SIZE + 1))))
`,
    ".gitignore": "/build\n",
  },
});

export const languages = { rust, go, cpp, python };

export type Language = keyof typeof languages;
