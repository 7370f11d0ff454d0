# Starts a cluster, runs one model, saves its result in a volume, and takes the cluster away.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: pdes-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: pdes-job
spec:
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: &pod-security
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          automountServiceAccountToken: false
          volumes: &volumes
            - {name: tmp, emptyDir: {}}
          containers:
            - name: scheduler
              image: &image dactor-pdes:latest
              imagePullPolicy: IfNotPresent
              securityContext: &container-security
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts: &mounts
                - {name: tmp, mountPath: /tmp}
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786}
                - {name: http-dashboard, containerPort: 8787}
              readinessProbe:
                httpGet: {path: /health, port: http-dashboard}
                periodSeconds: 2
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: pdes-job
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
      worker:
        replicas: 4
        spec:
          securityContext: *pod-security
          automountServiceAccountToken: false
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              securityContext: *container-security
              volumeMounts: *mounts
              # Left to itself, Dask would divide the pod's memory by the node's cores.
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=$(MEMORY)]
              env:
                - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
                - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
              # All processors wait for the slowest, so each needs a whole core.
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
  job:
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        fsGroup: 1000
      automountServiceAccountToken: false
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: results, persistentVolumeClaim: {claimName: pdes-results}}
      containers:
        - name: driver
          image: *image
          imagePullPolicy: IfNotPresent
          securityContext: *container-security
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: results, mountPath: /results}
          env:
            # How long to wait for the scheduler, and then for the workers.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          args:
            - dactor-pdes
            - run
            - airports
            - --scheduler=tcp://pdes-job-scheduler:8786
            - --workers=4
            - --out=/results/airports
