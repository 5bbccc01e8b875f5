/* Decodes a file of samples with a link that Python saved.
 *
 *     decode LINK SAMPLES [GAINS]
 *
 * SAMPLES holds float32 (frames, n) for a real-valued link, and complex64 (frames, antennas, n)
 * for a complex one. GAINS holds complex64 (frames, antennas, users), with a last axis of runs on a
 * wideband link. The frames are numbered from 0, and the noise has variance 1. Each user's packed
 * bits, or each sum of a relay, go to user0.bin, user1.bin and so on.
 */
#include <cfma.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { FAILED = 1, BAD_INPUT = 2 }; /* Exit statuses. */

static void stop(int status, const char* subject, const char* problem) {
  fprintf(stderr, "%s: %s\n", subject, problem);
  exit(status);
}

static void check(cfma_status status) {
  const int is_ours = status == CFMA_OUT_OF_MEMORY || status == CFMA_INTERNAL_ERROR;
  if (status != CFMA_OK) stop(is_ours ? FAILED : BAD_INPUT, "decode", cfma_last_error());
}

static void* resized(void* memory, size_t bytes) {
  void* result = realloc(memory, bytes > 0 ? bytes : 1);
  if (result == NULL) stop(FAILED, "decode", "there is not enough memory");
  return result;
}

static cfma_input read_floats(const char* path) {
  FILE* file = fopen(path, "rb");
  if (file == NULL) stop(BAD_INPUT, path, strerror(errno));
  char* data = NULL;
  size_t bytes = 0;
  for (size_t room = 1 << 16; !feof(file); room *= 2) {
    data = resized(data, room);
    bytes += fread(data + bytes, 1, room - bytes, file);
    if (ferror(file)) stop(BAD_INPUT, path, strerror(errno));
  }
  fclose(file);
  return (cfma_input){data, bytes, CFMA_FLOAT32};
}

/* A program never writes over one of its inputs. */
static void refuse_input(const char* path, char** inputs) {
  struct stat own, other;
  if (stat(path, &own) != 0 || own.st_ino == 0) return;
  for (; *inputs != NULL; ++inputs) {
    if (stat(*inputs, &other) == 0 && own.st_dev == other.st_dev && own.st_ino == other.st_ino) {
      stop(BAD_INPUT, path, "it is an input, and the result would replace it");
    }
  }
}

/* The file gets its name only once it is whole. */
static void write_bits(size_t user, cfma_output bits, char** inputs) {
  char path[32], partial[40];
  snprintf(path, sizeof path, "user%zu.bin", user);
  snprintf(partial, sizeof partial, "%s.part", path);
  refuse_input(path, inputs);
  refuse_input(partial, inputs);
  FILE* file = fopen(partial, "wb");
  if (file == NULL || fwrite(bits.data, 1, bits.bytes, file) != bits.bytes || fclose(file) != 0) {
    stop(FAILED, path, strerror(errno));
  }
#ifdef _WIN32
  remove(path);
#endif
  if (rename(partial, path) != 0) stop(FAILED, path, strerror(errno));
}

int main(int argc, char** argv) {
  if (argc != 3 && argc != 4) stop(BAD_INPUT, "usage", "decode LINK SAMPLES [GAINS]");
  cfma_link* link = NULL;
  cfma_receiver* receiver = NULL;
  check(cfma_link_open(argv[1], &link));
  check(cfma_receiver_new(link, NULL, &receiver));

  /* The sizes of the files give the number of frames, and of runs. */
  cfma_decode_args args = {.struct_size = sizeof args, .packed = 1};
  const size_t value_bytes = (cfma_link_is_complex(link) ? 2 : 1) * sizeof(float);
  const size_t frame_bytes = cfma_link_antennas(link) * cfma_link_n(link) * value_bytes;
  args.samples = read_floats(argv[2]);
  args.frames = args.samples.bytes / frame_bytes;
  if (args.samples.bytes % frame_bytes != 0) stop(BAD_INPUT, argv[2], "it ends within a frame");
  if (argc == 4) args.gains = read_floats(argv[3]);
  args.runs = 1;
  if (cfma_link_is_wideband(link) && args.frames > 0 && argc == 4) {
    const size_t run_bytes =
        args.frames * cfma_link_antennas(link) * cfma_link_users(link) * value_bytes;
    args.runs = args.gains.bytes / run_bytes;
    if (args.runs == 0 || args.gains.bytes % run_bytes != 0) {
      stop(BAD_INPUT, argv[3], "it must hold complex64 (frames, antennas, users, runs)");
    }
  }

  args.outputs = cfma_receiver_outputs(receiver);
  cfma_output* bits = resized(NULL, args.outputs * sizeof *bits);
  for (size_t k = 0; k < args.outputs; ++k) {
    bits[k].bytes = args.frames * ((cfma_receiver_output_bits(receiver, k) + 7) / 8);
    bits[k].data = resized(NULL, bits[k].bytes);
  }
  args.bits = bits;
  if (cfma_link_has_check(link))
    args.passed = (cfma_output){resized(NULL, args.frames), args.frames};

  check(cfma_decode(receiver, &args));

  for (size_t k = 0; k < args.outputs; ++k) {
    write_bits(k, bits[k], argv + 1);
    free(bits[k].data);
  }
  printf("decoded %zu frames\n", args.frames);
  if (cfma_link_has_check(link)) {
    size_t passed = 0;
    for (size_t f = 0; f < args.frames; ++f) passed += ((const uint8_t*)args.passed.data)[f];
    printf("%zu passed their check\n", passed);
  }

  free(bits);
  free(args.passed.data);
  free((void*)args.samples.data);
  free((void*)args.gains.data);
  cfma_receiver_free(receiver);
  cfma_link_free(link);
  return 0;
}
