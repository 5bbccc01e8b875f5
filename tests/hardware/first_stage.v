// The receiver's first stage up to the quantizer: the filter and the removal of the dither.
// One sample a clock, with a latency of one. See docs/arithmetic.md.
module first_stage #(
    parameter USERS = 2
) (
    input wire clock,
    input wire signed [15:0] sample,
    input wire signed [31:0] tap,  // Q15
    input wire [16*USERS-1:0] coefficients,  // The first row of A, with user 0 lowest.
    input wire [16*USERS-1:0] dither,
    output reg [15:0] filtered
);
  wire signed [47:0] rounded = (sample * tap + 48'sd16384) >>> 15;

  // Sums are mod 2^16, so their terms need no sign.
  reg [15:0] offset;
  integer k;
  always @* begin
    offset = 0;
    for (k = 0; k < USERS; k = k + 1) offset = offset + coefficients[16*k+:16] * dither[16*k+:16];
  end

  always @(posedge clock) filtered <= rounded[15:0] - offset;
endmodule
