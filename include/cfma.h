/* The C API of cfma: open a link that Python saved, and encode and decode with it.
 *
 * The bits and samples are the same as Python's. Later releases only add to this header, and a
 * program that is built against it keeps working with their libraries.
 *
 * Errors.   A function that can fail returns a status, and cfma_last_error() then gives the cause.
 *           No function throws, prints or exits.
 * Memory.   The caller owns every buffer, and the library keeps no pointer to one after a call.
 *           Each handle has a function that frees it, and takes NULL too.
 * Threads.  A handle never changes, so any number of threads may use it at once, until it is freed.
 * Structs.  Set a struct to zero, set its struct_size to its sizeof, and fill in what you need.
 *           Zero is the default of every field, including those that later releases will add:
 *
 *               cfma_decode_args args = {.struct_size = sizeof args, .frames = 100};
 *
 * Arrays.   They are in C order, without gaps, in the byte order of the CPU. A complex number is
 *           its real part and then its imaginary part. Users and frames count from 0.
 * Bits.     Each takes one byte, 0 or 1. Packed bits are eight to a byte, with the first in the
 *           highest place, and each frame starts a new byte: it takes (bits + 7) / 8 of them.
 */
#ifndef CFMA_H
#define CFMA_H

#include <stddef.h>
#include <stdint.h>

#if !defined(CFMA_BUILDING)
#define CFMA_API
#elif defined(_WIN32)
#define CFMA_API __declspec(dllexport)
#else
#define CFMA_API __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTBEGIN(performance-enum-size) */

/* ---- Status ---- */

/* CFMA_OK, or an error. Later releases may add errors. */
typedef int32_t cfma_status;
enum {
  CFMA_OK = 0,
  CFMA_BAD_ARGUMENT = 1,  /* An argument, or a value in an array, is not allowed. */
  CFMA_CANNOT_READ = 2,   /* The system cannot open or read the file. */
  CFMA_BAD_LINK = 3,      /* The file is damaged, edited, too long, or not a link file. */
  CFMA_NEWER_LINK = 4,    /* The file needs a later release of this library. */
  CFMA_OUT_OF_MEMORY = 5, /* The handles are still good, and a smaller call may succeed. */
  CFMA_INTERNAL_ERROR = 6 /* A fault of the library. */
};

/* Why this thread's latest failed call failed, or "" if none has. The text stays valid until
 * another call fails on this thread. Its wording may change between releases. */
CFMA_API const char* cfma_last_error(void);

/* The release of the library, such as "0.3.0". */
CFMA_API const char* cfma_version(void);

/* ---- Arrays ---- */

/* The type of an array's numbers. On a complex array, it is the type of each part. */
typedef int32_t cfma_type;
enum { CFMA_UINT8 = 1, CFMA_INT16 = 2, CFMA_UINT64 = 3, CFMA_FLOAT32 = 4, CFMA_FLOAT64 = 5 };

/* NOLINTEND(performance-enum-size) */

/* An array that the library reads. `bytes` must be exactly the size of its shape, so that a wrong
 * shape or type is noticed. An optional one is left out if `data` is NULL and `bytes` is 0. */
typedef struct cfma_input {
  const void* data;
  size_t bytes;
  cfma_type type;
} cfma_input;

/* Room for an array that the library writes. It may be larger than the array, and must not overlap
 * another array of the call. After an error it may have been written in part. */
typedef struct cfma_output {
  void* data;
  size_t bytes;
} cfma_output;

/* ---- Links ---- */

typedef struct cfma_link cfma_link;

/* Opens a link file of any released version, and checks its fields and its checksum. A file may
 * take 8 MiB, or 192 MiB if it holds sampled gains. After an error, *link is NULL. */
CFMA_API cfma_status cfma_link_open(const char* path, cfma_link** link);
/* The same for the contents of a file, without a final zero. */
CFMA_API cfma_status cfma_link_from_memory(const void* contents, size_t bytes, cfma_link** link);
/* Its transmitters and receivers keep working. */
CFMA_API void cfma_link_free(cfma_link* link);

/* Each of these gives 0 for NULL, and for a user or a receiver that the link does not have. */
CFMA_API size_t cfma_link_users(const cfma_link* link);
/* The samples in a frame. */
CFMA_API size_t cfma_link_n(const cfma_link* link);
/* A real-valued link has one. */
CFMA_API size_t cfma_link_antennas(const cfma_link* link);
/* A real-valued link may have several, each of which hears the users through gains of its own. */
CFMA_API size_t cfma_link_receivers(const cfma_link* link);
/* The bits that a user sends in a frame. */
CFMA_API size_t cfma_link_message_bits(const cfma_link* link, size_t user);
/* The power P of each user's samples, where the noise has variance 1. It is not in dB. */
CFMA_API double cfma_link_power(const cfma_link* link);
/* The adc_step that a receiver of a real-valued link is designed for, or 0 on a complex link. */
CFMA_API double cfma_link_input_step(const cfma_link* link, size_t receiver);

/* Each of these gives 1 for yes, and otherwise 0. */
/* Its samples are complex. */
CFMA_API int cfma_link_is_complex(const cfma_link* link);
/* It is complex, and its gains may change within a frame. */
CFMA_API int cfma_link_is_wideband(const cfma_link* link);
/* Its receivers return sums of the messages, and not the messages. */
CFMA_API int cfma_link_is_relay(const cfma_link* link);
/* Its receivers can tell whether a frame passed a check. Some wrong frames pass it. */
CFMA_API int cfma_link_has_check(const cfma_link* link);
/* It is complex, and its file holds no fixed gains, so each call must give them. */
CFMA_API int cfma_link_needs_gains(const cfma_link* link);
/* It is a dirty link, on which this user must be told its interference. */
CFMA_API int cfma_link_needs_interference(const cfma_link* link, size_t user);

/* ---- Transmitters ---- */

typedef struct cfma_transmitter cfma_transmitter;

typedef struct cfma_transmitter_options {
  size_t struct_size;
  /* How many threads share the frames of one call, up to 1024. 0 stands for 1. */
  size_t threads;
  /* "avx512", "avx2", "neon" or "portable". All give the same results. NULL stands for the
   * environment variable CFMA_BACKEND, or without that for the best one that the CPU runs. */
  const char* backend;
} cfma_transmitter_options;

/* Makes one user's transmitter. `options` may be NULL. After an error, *transmitter is NULL. */
CFMA_API cfma_status cfma_transmitter_new(const cfma_link* link, size_t user,
                                          const cfma_transmitter_options* options,
                                          cfma_transmitter** transmitter);
CFMA_API void cfma_transmitter_free(cfma_transmitter* transmitter);

typedef struct cfma_encode_args {
  size_t struct_size;
  size_t frames;
  /* A frame's number selects its dither, so the receiver must be given the same. The frames are
   * numbered from this one, which is below 2^63. */
  uint64_t first_frame;
  /* Optional, in place of first_frame: UINT64 [frames]. */
  cfma_input frame_numbers;
  /* Not 0 if the bits are packed. */
  int32_t packed;
  /* UINT8 [frames][message bits]. */
  cfma_input bits;
  /* On a dirty link, this user's interference as received: FLOAT32 or FLOAT64 [frames][n]. */
  cfma_input interference;
  /* The result, of power P: float [frames][n], which is complex on a complex link. */
  cfma_output samples;
} cfma_encode_args;

CFMA_API cfma_status cfma_encode(const cfma_transmitter* transmitter, const cfma_encode_args* args);

/* ---- Receivers ---- */

typedef struct cfma_receiver cfma_receiver;

typedef struct cfma_receiver_options {
  size_t struct_size;
  /* These two are as for a transmitter. */
  size_t threads;
  const char* backend;
  /* Which receiver, where the link has several. */
  size_t index;
  /* The amplitude of one count of an ADC. A receiver needs it to take INT16 samples. */
  double adc_step;
  /* A cap on the decoder's lists, which trades errors for latency. 0 stands for the link's own. */
  size_t list_size;
  /* The width of the channel LLRs of polar lattices, from 1 to 6. 0 stands for 6. */
  uint32_t llr_bits;
  /* Bit k is set if user k sends nothing. Its message then comes out as zeros. */
  uint32_t silent;
} cfma_receiver_options;

/* Makes a receiver. `options` may be NULL. After an error, *receiver is NULL. */
CFMA_API cfma_status cfma_receiver_new(const cfma_link* link, const cfma_receiver_options* options,
                                       cfma_receiver** receiver);
CFMA_API void cfma_receiver_free(cfma_receiver* receiver);

/* A receiver has one output for each user, or on a relay link one for each sum. These give their
 * number and the bits of one in a frame, or 0 for NULL and for an output that is not there. */
CFMA_API size_t cfma_receiver_outputs(const cfma_receiver* receiver);
CFMA_API size_t cfma_receiver_output_bits(const cfma_receiver* receiver, size_t output);
/* The name of the back end that it runs on, or "" for NULL. The text stays valid. */
CFMA_API const char* cfma_receiver_backend(const cfma_receiver* receiver);

typedef struct cfma_decode_args {
  size_t struct_size;
  size_t frames;
  /* The number that the transmitters gave the first frame. */
  uint64_t first_frame;
  /* Optional, in place of first_frame: UINT64 [frames], or [frames][users] where each user keeps a
   * counter of its own. */
  cfma_input frame_numbers;

  /* FLOAT32, FLOAT64, or INT16 counts of an ADC. Values beyond the full scale saturate.
   * A real-valued link takes [frames][n], on the scale where the noise has variance 1.
   * A complex link takes complex [frames][antennas][n]. */
  cfma_input samples;

  /* The next five fields are for complex links alone. Their arrays are FLOAT32 or FLOAT64, on the
   * scale of the samples, or for counts on that of the counts times adc_step. Each array may lack
   * its first axis, and then holds for all the frames. */

  /* A run is n / runs neighbouring samples that share their gains. A wideband link needs their
   * number, which must divide n. A flat link has one run, and takes 0 for 1. */
  size_t runs;
  /* Complex [frames][antennas][users][runs]. Fixed gains may be left out. A user whose gains are
   * all zero is absent. */
  cfma_input gains;
  /* The variance of a complex sample's noise, [frames]. It is 1 if it is left out. */
  cfma_input noise_var;
  /* On a wideband link: not 0 if noise_var is [frames][antennas][runs]. */
  int32_t noise_by_run;
  /* In place of gains and noise_var, to decode the output of another linear equaliser. The samples
   * are then its estimates of what was sent, complex [frames][users][n], and this is the covariance
   * of their errors, complex [frames][users][users][runs]. */
  cfma_input covariance;

  /* Not 0 to get packed bits. */
  int32_t packed;
  /* The length of the lists `bits` and `user_passed`, which must be cfma_receiver_outputs(). */
  size_t outputs;
  /* The result: for each output, room for uint8_t [frames][output bits]. */
  const cfma_output* bits;
  /* Optional, on a link with a check: uint8_t [frames], 1 where a frame passed, and otherwise 0. */
  cfma_output passed;
  /* Optional: the same for each output. On a real-valued link each of them equals `passed`. */
  const cfma_output* user_passed;
} cfma_decode_args;

/* A frame that is decoded wrongly is no error. A sample or a gain that is not finite is one. */
CFMA_API cfma_status cfma_decode(const cfma_receiver* receiver, const cfma_decode_args* args);

#ifdef __cplusplus
}
#endif

#endif
