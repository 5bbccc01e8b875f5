// Drives first_stage with the files of `cfma vectors`, and compares its output with theirs.
// Run it in their directory. The parameters come from manifest.json; VALUES is frames times n.
module first_stage_bench;
  parameter USERS = 2;
  parameter STAGES = 2;
  parameter VALUES = 4096;

  reg [15:0] samples[0:VALUES-1];
  reg [31:0] taps[0:STAGES*STAGES-1];
  reg [15:0] matrix[0:STAGES*USERS-1];
  reg [15:0] dithers[0:USERS*VALUES-1];
  reg [15:0] expected[0:VALUES-1];

  reg clock = 0;
  reg [15:0] sample;
  reg [31:0] tap;
  reg [16*USERS-1:0] coefficients, dither;
  wire [15:0] filtered;

  first_stage #(.USERS(USERS)) stage (clock, sample, tap, coefficients, dither, filtered);

  integer i, k, wrong;
  initial begin
    $readmemh("input.hex", samples);
    $readmemh("taps.hex", taps);
    $readmemh("coefficients.hex", matrix);
    $readmemh("stage0_filtered.hex", expected);
    for (k = 0; k < USERS; k = k + 1) begin
      $readmemh($sformatf("user%0d_dither.hex", k), dithers, k * VALUES, (k + 1) * VALUES - 1);
      coefficients[16*k+:16] = matrix[k];
    end
    tap = taps[0];

    wrong = 0;
    for (i = 0; i < VALUES; i = i + 1) begin
      sample = samples[i];
      for (k = 0; k < USERS; k = k + 1) dither[16*k+:16] = dithers[k*VALUES+i];
      #1 clock = 1;
      #1 clock = 0;
      // A missing file leaves unknown bits, and those must not count as equal.
      if ((filtered == expected[i]) !== 1'b1) begin
        if (wrong < 10) $display("value %0d is %h, and should be %h", i, filtered, expected[i]);
        wrong = wrong + 1;
      end
    end
    if (wrong != 0) $fatal(1, "FAIL: %0d of %0d values differ", wrong, VALUES);
    $display("PASS: %0d values", VALUES);
    $finish;
  end
endmodule
