// Drives first_stage with the files of `cfma vectors`, and compares its output with theirs.
// Run it in their directory. The parameters come from manifest.json.
module first_stage_bench;
  parameter USERS = 2;
  parameter ANTENNAS = 2;
  parameter FRAMES = 4;
  parameter N = 1024;
  parameter RUNS = 0;  // 0 on a flat link, which has one run and no interleaver.
  localparam R = RUNS > 0 ? RUNS : 1;
  localparam VALUES = FRAMES * N;

  reg [15:0] inputs[0:2*ANTENNAS*VALUES-1];
  reg [15:0] filters[0:2*FRAMES*USERS*ANTENNAS*R-1];
  reg [7:0] shifts[0:FRAMES*USERS*R-1];
  reg [15:0] order[0:N-1];
  reg [15:0] matrices[0:2*FRAMES*USERS*USERS-1];
  reg [15:0] dithers[0:2*USERS*VALUES-1];
  reg [15:0] expected[0:2*VALUES-1];

  reg clock = 0;
  reg [32*ANTENNAS-1:0] samples, taps;
  reg [4:0] shift;
  reg [32*USERS-1:0] coefficients, dither;
  wire [31:0] filtered;

  first_stage #(USERS, ANTENNAS) stage (clock, samples, taps, shift, coefficients, dither, filtered);

  integer i, f, j, run, k, wrong;
  initial begin
    $readmemh("input.hex", inputs);
    $readmemh("taps.hex", filters);
    $readmemh("shifts.hex", shifts);
    if (RUNS > 0) $readmemh("order.hex", order);
    $readmemh("coefficients.hex", matrices);
    $readmemh("stage0_filtered.hex", expected);
    for (k = 0; k < USERS; k = k + 1)
      $readmemh($sformatf("user%0d_dither.hex", k), dithers, 2*k*VALUES, 2*(k+1)*VALUES - 1);

    wrong = 0;
    for (i = 0; i < VALUES; i = i + 1) begin
      f = i / N;
      j = RUNS > 0 ? order[i%N] : i % N;  // The sample of this position.
      run = j / (N / R);
      shift = shifts[f*USERS*R+run];
      // k runs over I and Q of each antenna, and then of each user.
      for (k = 0; k < 2 * ANTENNAS; k = k + 1) begin
        samples[16*k+:16] = inputs[2*((f*ANTENNAS+k/2)*N+j)+k%2];
        taps[16*k+:16] = filters[2*((f*USERS*ANTENNAS+k/2)*R+run)+k%2];
      end
      for (k = 0; k < 2 * USERS; k = k + 1) begin
        dither[16*k+:16] = dithers[2*(k/2*VALUES+i)+k%2];
        coefficients[16*k+:16] = matrices[2*f*USERS*USERS+k];
      end
      #1 clock = 1;
      #1 clock = 0;
      // A missing file leaves unknown bits, and those must not count as equal.
      if ((filtered == {expected[2*i+1], expected[2*i]}) !== 1'b1) wrong = wrong + 1;
    end
    if (wrong != 0) $fatal(1, "FAIL: %0d of %0d values differ", wrong, VALUES);
    $display("PASS: %0d values", VALUES);
    $finish;
  end
endmodule
