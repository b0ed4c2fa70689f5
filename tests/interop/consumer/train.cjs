// Trains a small CNN on an installed gradsmith, and prints the backend and the losses.

const { F, getBackend, manualSeed, nn, optim, randn, ready, tensor } = require("gradsmith");

ready().then(() => {
  manualSeed(0);
  const model = new nn.Sequential(
    new nn.Conv2d(1, 4, 3),
    new nn.ReLU(),
    new nn.MaxPool2d(2),
    new nn.Flatten(),
    new nn.Linear(36, 4),
  );
  const [filters] = model.parameters();
  const initialFilters = Array.from(filters.data());
  const optimizer = new optim.Adam(model.parameters(), { lr: 0.02 });
  const images = randn([8, 1, 8, 8]);
  const labels = tensor([0, 1, 2, 3, 0, 1, 2, 3], { dtype: "int64" });

  const losses = Array.from({ length: 40 }, () => {
    optimizer.zeroGrad();
    const loss = F.crossEntropy(model.forward(images), labels);
    loss.backward();
    optimizer.step();
    return loss.item();
  });
  const filtersMoved = filters.data().some((value, index) => value !== initialFilters[index]);
  console.log(JSON.stringify({ backend: getBackend(), losses, filtersMoved }));
});
