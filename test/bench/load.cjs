const began = process.hrtime.bigint();
require(process.argv[2]);
const ms = Number(process.hrtime.bigint() - began) / 1e6;
console.log(String(ms));
