// Usage: node test/trust/model-long.js [sequences] [seed]
import { checkModel } from './model.js';

const [sequences = 1_000_000, seed = 2] = process.argv.slice(2).map(Number);
await checkModel(seed, sequences);
console.log(`${sequences} sequences from seed ${seed} kept to the model`);
