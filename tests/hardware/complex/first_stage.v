// A complex link's first stage up to the quantizer: the filter and the removal of the dither.
// One sample of every antenna a clock, with a latency of one. See docs/arithmetic.md.
// A complex value is 32 bits with I lowest, and antenna or user 0 is the lowest of a bus.
module first_stage #(
    parameter USERS = 2,
    parameter ANTENNAS = 2
) (
    input wire clock,
    input wire [32*ANTENNAS-1:0] samples,
    input wire [32*ANTENNAS-1:0] taps,
    input wire [4:0] shift,
    input wire [32*USERS-1:0] coefficients,  // The first row of A.
    input wire [32*USERS-1:0] dither,
    output reg [31:0] filtered
);
  function signed [31:0] real_part(input [31:0] a, input [31:0] b);
    real_part = $signed(a[15:0]) * $signed(b[15:0]) - $signed(a[31:16]) * $signed(b[31:16]);
  endfunction

  function signed [31:0] imaginary_part(input [31:0] a, input [31:0] b);
    imaginary_part = $signed(a[15:0]) * $signed(b[31:16]) + $signed(a[31:16]) * $signed(b[15:0]);
  endfunction

  // The shift is at most 16 and 16 bits are kept, so 32 bits may wrap.
  reg [31:0] i, q;
  integer k;
  always @* begin
    i = (32'd1 << shift) >> 1;
    q = i;
    for (k = 0; k < ANTENNAS; k = k + 1) begin
      i = i + real_part(samples[32*k+:32], taps[32*k+:32]);
      q = q + imaginary_part(samples[32*k+:32], taps[32*k+:32]);
    end
    i = i >> shift;
    q = q >> shift;
    for (k = 0; k < USERS; k = k + 1) begin
      i = i - real_part(dither[32*k+:32], coefficients[32*k+:32]);
      q = q - imaginary_part(dither[32*k+:32], coefficients[32*k+:32]);
    end
  end

  always @(posedge clock) filtered <= {q[15:0], i[15:0]};
endmodule
